#include "client/promisectl/input/write_arguments.h"

#include <optional>
#include <utility>

namespace promised::cli {

Flag KeyFlag() { return {"--key", "K", "An idempotency key, by which rivals learn who won"}; }

std::vector<Flag> WithWriteFlags(std::vector<Flag> flags) {
  flags.insert(flags.end(),
               {{"--parent", "ID", "The promise that it belongs to, which cancels it by settling"},
                {"--lease-token", "N", "Write only while this is the latest lease of the parent"},
                KeyFlag()});
  return flags;
}

std::vector<Flag> WithMakeFlags(std::vector<Flag> flags) {
  flags.insert(flags.end(),
               {{"--timeout", "D", "Reject it after this long, such as 30s, 1h30m or 7d"},
                {"--deadline", "TIME", "Reject it at this time, such as 2030-01-31T09:00:00Z"},
                {"--tag", "K=V", "A tag to list and watch by; may be repeated", /*repeats=*/true}});
  return WithWriteFlags(std::move(flags));
}

absl::StatusOr<std::uint64_t> ReadLeaseTokenFlag(const Arguments& arguments) {
  PROMISED_ASSIGN_OR_RETURN(const auto token, arguments.Number("--lease-token"));
  if (token == 0U) return absl::InvalidArgumentError("--lease-token is 0; pass that of the task");
  return token.value_or(0);
}

}  // namespace promised::cli
