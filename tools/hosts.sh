# shellcheck shell=bash
# Sourced: several hosts on this machine, joined by a switch, and MPI across them. Needs root, and system.sh.
#
#   enter_test_network "$0" "$@"      starts the script again, as the host "head" of a network with no way out
#   start_hosts node 2                makes node1 and node2
#   shape_links 5gbit
#   across_hosts 2 pac-mpi run ...
#
# A host is a sleeping process that holds namespaces. All hosts, links and mounts go when the script ends, however it
# ends, and no other script sees them. Hosts see the machine's files, but each has its own $local_folder and /dev/shm.

PATH=$PATH:/usr/sbin
hosts=() subnet=198.18.0 hosts_folder=/run/hosts local_folder=/run/hosts/local
head_address=$subnet.254

in_test_network() { [[ ${TEST_NETWORK:-} == "$(readlink /proc/self/ns/net)" ]]; }

isolate=(unshare --net --uts --ipc --mount --pid --mount-proc --fork --kill-child)

require_hosts() {
    has tc || install_packages iproute2
    "${isolate[@]}" true || fail "making hosts needs root, and in a container the right to make namespaces"
}

# enter_test_network SCRIPT [ARGUMENT...]: returns at once in the script's second start. Install all else before.
enter_test_network() {
    in_test_network && return
    require_hosts
    # shellcheck disable=SC2016
    exec "${isolate[@]}" bash -c 'TEST_NETWORK=$(readlink /proc/self/ns/net) exec bash "$@"' - "$@"
}

# start_hosts PREFIX COUNT: once in a script. The array `hosts` then has their names.
start_hosts() {
    local number
    in_test_network || fail "start_hosts would change the machine's own network; call enter_test_network first"
    # The first process of a namespace gets only the signals that it handles.
    trap 'exit 1' INT TERM
    start_head
    for ((number = 1; number <= $2; number++)); do
        start_host "$1$number" "$subnet.$number"
    done

    # Open MPI calls this as it would ssh: with a host, and the words of a shell command.
    cat >"$hosts_folder/rsh" <<END
#!/bin/bash
hosts_folder=$hosts_folder
$(declare -f holder on)
on "\$1" sh -c "\${*:2}"
END
    chmod +x "$hosts_folder/rsh"
    export TMPDIR=$local_folder OMPI_MCA_plm_rsh_agent=$hosts_folder/rsh OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader,tcp
    export OMPI_MCA_btl_tcp_if_include=$subnet.0/24 OMPI_MCA_oob_tcp_if_include=$subnet.0/24
    export PRTE_MCA_plm_ssh_agent=$hosts_folder/rsh PRTE_MCA_prte_if_include=$subnet.0/24
    # Every host would bind its first rank to the same core.
    export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
}

start_head() {
    hostname head
    mount -t tmpfs tmpfs /run
    mount -t tmpfs tmpfs /dev/shm
    mkdir -p "$local_folder"
    printf '%s\n' "127.0.0.1 localhost" "$head_address head" >"$hosts_folder/names"
    mount --bind "$hosts_folder/names" /etc/hosts
    ip link set lo up
    ip link add switch type bridge
    # A bridge would otherwise change its address to that of a port, as ports come and go.
    ip link set switch address 02:00:00:00:00:fe up
    ip address add "$head_address/24" dev switch
}

# start_host NAME ADDRESS
start_host() {
    local name=$1 address=$2 process
    read -r process < <(exec unshare --net --uts --ipc --mount sh -c 'echo $$ && exec sleep infinity')
    echo "$process" >"$hosts_folder/$name.pid"
    echo "$address $name" >>"$hosts_folder/names"
    ip link add "to-$name" type veth peer name eth0 netns "$process"
    ip link set "to-$name" master switch up
    on "$name" sh -ec "hostname $name; mount -t tmpfs tmpfs /dev/shm; mount -t tmpfs tmpfs $local_folder
        ip link set lo up; ip address add $address/24 dev eth0; ip link set eth0 up"
    hosts+=("$name")
}

holder() { cat "$hosts_folder/$1.pid"; }

# on HOST COMMAND...: run it there, in the folder of this one's name.
on() { nsenter --target "$(holder "$1")" --net --uts --ipc --mount env --chdir="$PWD" "${@:2}"; }

# across_hosts RANKS [MPIRUN OPTION...] COMMAND...: launch from the first host, with as many ranks on each as on any
# other. The launch may take $launch_seconds, by default 300.
across_hosts() {
    local slots=$((($1 + ${#hosts[@]} - 1) / ${#hosts[@]})) list
    list=$(printf "%s:$slots," "${hosts[@]}")
    on "${hosts[0]}" timeout --kill-after=5 "${launch_seconds:-300}" mpirun --host "${list%,}" -n "$@" </dev/null
}

# shape_links RATE: what each host may send, such as 5gbit; or "none".
shape_links() {
    local name shape=(tbf rate "$1" burst 256kb latency 50ms)
    for name in "${hosts[@]}"; do
        on "$name" tc qdisc delete dev eth0 root 2>/dev/null || true
        [[ $1 == none ]] || on "$name" tc qdisc add dev eth0 root "${shape[@]}"
    done
}

# bytes_sent: by all hosts so far, with the packets' headers.
bytes_sent() {
    local name total=0
    for name in "${hosts[@]}"; do
        total=$((total + $(awk '$1 == "eth0:" { print $10 }' "/proc/$(holder "$name")/net/dev")))
    done
    echo "$total"
}

# cut_link HOST: silently, so that its packets just vanish.
cut_link() { ip link set "to-$1" nomaster; }

# processes_on HOST: all but its holder.
processes_on() {
    local holder entry
    holder=$(holder "$1")
    for entry in /proc/[0-9]*; do
        if [[ $entry != "/proc/$holder" && $entry/ns/net -ef /proc/$holder/ns/net ]]; then echo "${entry#/proc/}"; fi
    done
}

# kill_host HOST: all its processes at one instant. The others see its connections close, unless its link is cut.
kill_host() {
    local signal
    for signal in STOP STOP KILL; do
        processes_on "$1" | xargs -r kill "-$signal" 2>/dev/null || true
    done
}
