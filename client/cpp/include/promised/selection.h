#pragma once

// What the operations that cancel, retry or delete many promises at once take and give.

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace promised {

using Tags = std::map<std::string, std::string>;

// Picks promises within the scope of the client's token. Give ids, or All, or any of a prefix, tags
// and a queue, which must then all hold. Set the fields, or chain the setters:
//
//   client.CancelMany(Selection().Prefix("order/").Tag("shop", "berlin"));
//
// A selection with none of them, or with an empty prefix or queue, is INVALID_ARGUMENT.
class Selection {
 public:
  Selection() = default;

  // Adds one of at most 100,000 ids. Unknown ones are passed over.
  Selection& Id(std::string value) {
    ids.push_back(std::move(value));
    return *this;
  }

  Selection& Prefix(std::string value) {
    prefix = std::move(value);
    return *this;
  }

  Selection& Tag(const std::string& name, std::string value) {
    tags[name] = std::move(value);
    return *this;
  }

  // Picks the steps of a queue, as ListOptions::queue does.
  Selection& Queue(std::string value) {
    queue = std::move(value);
    return *this;
  }

  Selection& All() {
    all = true;
    return *this;
  }

  // The operation only counts what it would do.
  Selection& DryRun() {
    dry_run = true;
    return *this;
  }

  std::vector<std::string> ids;
  std::optional<std::string> prefix;
  Tags tags;
  std::optional<std::string> queue;
  bool all = false;
  bool dry_run = false;
};

// This has the numbers and the meanings of the enum in promised.proto.
enum class SkipReason { kPending = 1, kNeeded, kChildOfPendingStep, kFinally };

// What an operation on a selection did, or in a dry run would do. If the client had to send the
// operation again, this leaves out whatever the first sending did.
struct Affected {
  struct Skipped {
    std::string id;
    SkipReason reason;
  };

  std::uint64_t count = 0;  // Of the promises that it cancelled, retried or deleted.
  std::uint64_t skipped_count = 0;
  std::vector<Skipped> skipped;  // The first 10 that are in the scope of the client's token.
};

}  // namespace promised
