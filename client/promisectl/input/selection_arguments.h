#pragma once

// Selections as the command line gives them.

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/promisectl/input/arguments.h"
#include "client/promisectl/input/command.h"
#include "promised/promise.h"
#include "promised/selection.h"

namespace promised::cli {

Flag DryRunFlag();

// The flags that ReadSelection reads, and then `flags`.
std::vector<Flag> WithSelectionFlags(std::vector<Flag> flags);

// Whether a flag selects promises, in the place of ids.
bool SelectsByFlags(const Arguments& arguments);

// Either `ids` or the flags must select, and not both.
absl::StatusOr<Selection> ReadSelection(const Arguments& arguments, std::vector<std::string> ids);

absl::StatusOr<std::optional<PromiseState>> ReadStateFlag(const Arguments& arguments);

}  // namespace promised::cli
