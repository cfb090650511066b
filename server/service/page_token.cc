#include "server/service/page_token.h"

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace promised::server {

absl::StatusOr<PageToken> PageToken::Decode(const std::string& encoded, PageToken first) {
  if (encoded.empty()) return first;
  std::string bytes;
  if (!absl::WebSafeBase64Unescape(encoded, &bytes)) return BadPageToken();
  const std::size_t colon = bytes.find(':');
  if (colon == std::string::npos || !absl::SimpleAtoi(bytes.substr(0, colon), &first.number)) {
    return BadPageToken();
  }
  first.text = bytes.substr(colon + 1);
  return first;
}

std::string PageToken::Encode() const {
  return absl::WebSafeBase64Escape(absl::StrCat(number, ":", text));
}

absl::Status BadPageToken() {
  return absl::InvalidArgumentError(
      "page_token is not the next_page_token of an earlier page; leave it empty to start again");
}

}  // namespace promised::server
