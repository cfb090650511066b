#pragma once

// The flags that the commands which write one promise share.

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "client/promisectl/input/arguments.h"
#include "client/promisectl/input/command.h"
#include "core/checks/status_macros.h"
#include "promised/write_options.h"

namespace promised::cli {

Flag KeyFlag();

// `flags`, and then those that ReadWriteFlags reads, but for --create.
std::vector<Flag> WithWriteFlags(std::vector<Flag> flags);

// `flags`, and then those that ReadMakeFlags reads, but for --create.
std::vector<Flag> WithMakeFlags(std::vector<Flag> flags);

// `flags`, and then those that say how a task is leased and tried.
std::vector<Flag> WithStepFlags(std::vector<Flag> flags);

// Reads --group and --priority into `options`.
absl::Status ReadGroupFlags(const Arguments& arguments, StepOptions& options);

// Reads the flags of WithStepFlags, and what ReadMakeFlags does.
absl::StatusOr<StepOptions> ReadStepFlags(const Arguments& arguments);

// Zero if there is no --lease-token.
absl::StatusOr<std::uint64_t> ReadLeaseTokenFlag(const Arguments& arguments);

// `Options` is one of the classes of promised/write_options.h.
template <typename Options>
absl::StatusOr<Options> ReadWriteFlags(const Arguments& arguments) {
  Options options;
  options.key = arguments.Text("--key").value_or("");
  options.create_missing = arguments.Has("--create");
  PROMISED_ASSIGN_OR_RETURN(options.parent, arguments.NonEmpty("--parent", "name a promise"));
  PROMISED_ASSIGN_OR_RETURN(options.lease_token, ReadLeaseTokenFlag(arguments));
  return options;
}

template <typename Options>
absl::StatusOr<Options> ReadMakeFlags(const Arguments& arguments) {
  PROMISED_ASSIGN_OR_RETURN(Options options, ReadWriteFlags<Options>(arguments));
  PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({"--timeout", "--deadline"}));
  PROMISED_ASSIGN_OR_RETURN(options.timeout, arguments.Duration("--timeout"));
  PROMISED_ASSIGN_OR_RETURN(options.deadline, arguments.Time("--deadline"));
  PROMISED_ASSIGN_OR_RETURN(options.tags, arguments.Tags());
  return options;
}

}  // namespace promised::cli
