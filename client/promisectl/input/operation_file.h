#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "promised/operation.h"
#include "promised/v1/promised.pb.h"
#include "proto/text/text_input.h"

namespace promised::cli {

// The operations of an `apply` file, one at a time: JSON Lines, or one JSON array. An object may
// also span lines if its "{" stands alone, as jq prints it.
class OperationFile {
 public:
  struct Entry {
    std::uint64_t line;  // Where it begins.
    Operation operation;
    // Set for {"op":"advance"}, which is a call of its own. `operation` then only holds its place.
    std::optional<v1::AdvanceRequest> advance = {};
  };

  explicit OperationFile(api::InputFile file) : text_(std::move(file)) {}

  // What cannot be read comes as a failed operation. Reading then goes on, unless there is no
  // telling where the next one begins.
  std::optional<Entry> Next();

 private:
  enum class Place { kStart, kInLines, kFirstInArray, kInArray, kEnd };

  std::optional<Entry> NextLine();
  std::optional<Entry> NextItem();

  // Appends to `json` until `depth` brackets have closed, or with none open, one whole value.
  bool TakeNested(std::string& json, std::size_t depth);

  Entry Parse(std::uint64_t line, const std::string& json);
  std::optional<Entry> End();
  Entry Abort(std::uint64_t line, const std::string& problem);

  api::TextInput text_;
  Place place_ = Place::kStart;
};

}  // namespace promised::cli
