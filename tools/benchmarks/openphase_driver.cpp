// Normal grain growth by OpenPhase 2.0, for grains.py:  openphase_driver INPUT LABELS ANSWERS
//
// INPUT is OpenPhase's input file. LABELS holds an int32 from 0 up for each point, with z running fastest. For each number
// on standard input it takes that many steps, and then writes a line to ANSWERS with each grain's volume.

#include <algorithm>
#include <cstdint>
#include <fstream>
#include <iostream>
#include <vector>

#include "BoundaryConditions.h"
#include "DoubleObstacle.h"
#include "InterfaceProperties.h"
#include "PhaseField.h"
#include "RunTimeControl.h"
#include "Settings.h"

namespace op = openphase;

// OpenPhase only moves boundaries whose points hold several grains, so each point gets a trace of its neighbours'.
constexpr double trace = 1e-6;

void plant(op::PhaseField& grains, const op::BoundaryConditions& sides, const char* path) {
    const long nx = grains.Grid.Nx, ny = grains.Grid.Ny, nz = grains.Grid.Nz;
    std::vector<std::int32_t> labels(nx * ny * nz);
    std::ifstream file(path, std::ios::binary);
    file.exceptions(std::ios::failbit);
    file.read(reinterpret_cast<char*>(labels.data()), labels.size() * sizeof labels[0]);
    const auto label = [&](long x, long y, long z) {
        return labels[((x + nx) % nx * ny + (y + ny) % ny) * nz + (z + nz) % nz];
    };

    for (int left = *std::max_element(labels.begin(), labels.end()); left >= 0; left--) grains.AddGrainInfo(0);
    for (long x = 0; x < nx; x++)
        for (long y = 0; y < ny; y++)
            for (long z = 0; z < nz; z++) {
                auto& point = grains.Fields(x, y, z);
                point.clear();
                point.set_value(label(x, y, z), 1.0);
                for (int side : {-1, 1})
                    for (int other : {label(x + side, y, z), label(x, y + side, z), label(x, y, z + side)})
                        if (other != label(x, y, z)) {
                            point.set_value(other, trace);
                            point.flag = 2;
                        }
            }
    grains.FinalizeInitialization(sides);
}

int main(int count, char* words[]) {
    if (count != 4) return 2;
    std::ofstream answers(words[3]);
    answers.precision(12);

    op::Settings settings;
    settings.ReadInput(words[1]);
    op::RunTimeControl control(settings, words[1]);
    op::PhaseField grains(settings, words[1]);
    op::DoubleObstacle well(settings, words[1]);
    op::InterfaceProperties boundaries(settings, words[1]);
    op::BoundaryConditions sides(settings, words[1]);
    plant(grains, sides, words[2]);

    for (int steps; std::cin >> steps;) {
        while (steps-- > 0) {
            boundaries.Set(grains, sides);
            well.CalculatePhaseFieldIncrements(grains, boundaries);
            grains.NormalizeIncrements(sides, control.dt);
            grains.MergeIncrements(sides, control.dt);
        }
        for (size_t grain = 0; grain < grains.FieldsProperties.size(); grain++)
            answers << grains.FieldsProperties[grain].Volume << ' ';
        answers << std::endl;
    }
}
