#include "client/promisectl/bench/figures.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_format.h"

namespace promised::bench {

Figures Summarize(std::vector<Clock::duration> samples) {
  std::ranges::sort(samples);
  return {{"samples", static_cast<double>(samples.size())},
          {"median_ms", Millis(samples[samples.size() / 2])},
          {"p99_ms", Millis(samples[samples.size() * 99 / 100])},
          {"max_ms", Millis(samples.back())}};
}

std::string Digits(double figure) {
  return absl::StrFormat("%.*f", figure >= 100 || figure == std::floor(figure) ? 0 : 3, figure);
}

std::string ToJson(const std::string& workload, const Figures& figures) {
  std::string json = absl::StrFormat(R"({"workload":"%s")", workload);
  for (const auto& [name, figure] : figures) {
    absl::StrAppendFormat(&json, R"(,"%s":%s)", name, Digits(figure));
  }
  return json + "}";
}

}  // namespace promised::bench
