#include "proto/rules/rate.h"

#include <charconv>
#include <cstdint>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "proto/rules/duration.h"
#include "proto/rules/field_checks.h"
#include "proto/text/text.h"

namespace promised::api {

absl::StatusOr<v1::Rate> ParseRate(std::string_view text) {
  v1::Rate rate;
  if (text == "none") return rate;
  std::uint32_t count = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), count);
  const std::string_view rest = text.substr(end - text.data());
  if (error != std::errc() || rest.size() < 2 || rest.front() != '/') {
    return Invalid(Quote(text),
                   " is not a rate; write a whole number and a period, such as 100/1m, or none");
  }
  if (count == 0) return Invalid("the rate ", Quote(text), " allows nothing; pause the queue");
  std::string period(rest.substr(1));
  if (absl::ascii_isalpha(period.front())) period.insert(0, "1");
  const absl::StatusOr<absl::Duration> duration = ParseDuration(period);
  if (!duration.ok()) {
    return Invalid("the rate ", Quote(text), " has no valid period: ", duration.status().message());
  }
  rate.set_count(count);
  *rate.mutable_period() = ToMessage(*duration);
  return rate;
}

std::string FormatRate(const v1::Rate& rate) {
  if (rate.count() == 0) return "none";
  return absl::StrCat(rate.count(), "/", api::FormatDuration(FromMessage(rate.period())));
}

}  // namespace promised::api
