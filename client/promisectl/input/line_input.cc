#include "client/promisectl/input/line_input.h"

#include <algorithm>

#include "core/checks/status_macros.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";

}  // namespace

absl::StatusOr<std::optional<LineInput::Line>> LineInput::Next() {
  // This much is too long, whatever is dropped from it.
  const std::size_t too_long = most_bytes_ + kByteOrderMark.size() + 2;
  for (std::size_t searched = start_;;) {
    const std::size_t end = held_.find('\n', searched);
    if (end != std::string::npos) return Take(end);
    if (ended_ && start_ == held_.size()) return std::nullopt;
    if (ended_ || held_.size() - start_ >= too_long) return Take(held_.size());
    held_.erase(0, std::exchange(start_, 0));
    searched = held_.size();
    PROMISED_ASSIGN_OR_RETURN(const bool more, file_.ReadSome(held_));
    ended_ = !more;
  }
}

LineInput::Line LineInput::Take(std::size_t end) {
  if (std::exchange(at_first_byte_, false) && !exact_ && held_.starts_with(kByteOrderMark)) {
    start_ = kByteOrderMark.size();
  }
  std::string_view line = std::string_view(held_).substr(start_, end - start_);
  if (!exact_ && end < held_.size() && line.ends_with('\r')) line.remove_suffix(1);
  if (line.size() <= most_bytes_) {
    start_ = std::min(end + 1, held_.size());
    return {line, number_++, false};
  }
  line = api::CutAtCharacter(line, most_bytes_);
  start_ += line.size();
  return {line, number_, true};
}

}  // namespace promised::cli
