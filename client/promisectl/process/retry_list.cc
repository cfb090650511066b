#include "client/promisectl/process/retry_list.h"

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "client/promisectl/input/arguments.h"
#include "proto/text/text.h"

namespace promised::cli {

absl::StatusOr<RetryList> RetryList::Parse(const std::string& text) {
  RetryList list;
  for (const absl::string_view part : absl::StrSplit(text, ',')) {
    const std::string word(absl::StripAsciiWhitespace(part));
    const std::uint64_t code = ParseNumber(word).value_or(0);
    if (word == "any") {
      list.exit_codes_.set().reset(0);
      list.signals_ = true;
    } else if (word == "signal") {
      list.signals_ = true;
    } else if (code > 0 && code < list.exit_codes_.size()) {
      list.exit_codes_.set(code);
    } else {
      return absl::InvalidArgumentError(api::Quote(word) +
                                        " is not an exit status from 1 to 255, signal or any");
    }
  }
  return list;
}

}  // namespace promised::cli
