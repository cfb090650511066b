#pragma once

#include <chrono>
#include <string>
#include <utility>
#include <vector>

namespace promised::bench {

using Clock = std::chrono::steady_clock;

// What a workload measured, each figure under a name that ends in its unit.
using Figures = std::vector<std::pair<std::string, double>>;

inline double Seconds(Clock::duration span) { return std::chrono::duration<double>(span).count(); }
inline double Millis(Clock::duration span) { return 1000 * Seconds(span); }

// The count, median, 99th percentile and longest of at least one sample.
Figures Summarize(std::vector<Clock::duration> samples);

// A figure with no more digits than a measurement can bear.
std::string Digits(double figure);

// One line of JSON.
std::string ToJson(const std::string& workload, const Figures& figures);

}  // namespace promised::bench
