#pragma once

#include <string>

#include "tests/simulation/cluster.h"
#include "tests/simulation/model.h"

namespace promised::test {

// Compares what each server lists of a namespace's groups with the model's. Call it when every
// server has caught up.
void CheckGroupReports(Journal& journal, Cluster& cluster, const Model& model,
                       const std::string& name);

}  // namespace promised::test
