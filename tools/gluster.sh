# shellcheck shell=bash
# shellcheck disable=SC2154
# Sourced: a network file system for the hosts of hosts.sh, with locks across them. Needs scenarios.sh.

shared_folder=$hosts_folder/shared

install_gluster() { has glusterfs || install_packages glusterfs-client; }

# start_gluster: serve the folder "brick" from the head, and mount it at $shared_folder there and on every host.
# The time-outs are GlusterFS's own.
start_gluster() {
    local name
    mkdir brick "$shared_folder"
    cat >"$hosts_folder/server.vol" <<END
volume disk
    type storage/posix
    option directory $hosts_folder/brick
end-volume
volume locks
    type features/locks
    subvolumes disk
end-volume
volume brick
    type performance/io-threads
    subvolumes locks
end-volume
volume server
    type protocol/server
    option transport-type tcp
    option transport.socket.listen-port 24010
    option auth.addr.brick.allow $subnet.*
    subvolumes brick
end-volume
END
    cat >"$hosts_folder/client.vol" <<END
volume client
    type protocol/client
    option transport-type tcp
    option remote-host $head_address
    option remote-port 24010
    option remote-subvolume brick
end-volume
END
    # A volume file cannot name a path with a space.
    mkdir "$hosts_folder/brick" && mount --bind brick "$hosts_folder/brick"
    glusterfsd --volfile="$hosts_folder/server.vol" --log-file="$PWD/gluster.log"
    local client=(glusterfs --volfile="$hosts_folder/client.vol" "$shared_folder")
    "${client[@]}" --log-file="$PWD/gluster.head.log"
    for name in "${hosts[@]}"; do
        on "$name" "${client[@]}" --log-file="$PWD/gluster.$name.log"
    done
    wait_for "the shared folder" touch "$shared_folder/mounted"
    for name in "${hosts[@]}"; do
        wait_for "the shared folder on $name" on "$name" test -e "$shared_folder/mounted"
    done
}
