// Runs one driver, and prints its figures as JSON.

#include <cstdlib>
#include <iostream>
#include <map>

#include "absl/synchronization/mutex.h"
#include "tests/benchmarks/drivers.h"

namespace promised::bench {

void Require(bool holds, const std::string& otherwise) {
  if (holds) return;
  std::cerr << "drive: " << otherwise << '\n';
  std::_Exit(1);
}

Figures Checked(Tally& tally) {
  const absl::StatusOr<Figures> figures = tally.Finish();
  Require(figures.ok(), figures.status().ToString());
  return *figures;
}

std::vector<std::uint64_t> BeginSome(Tally& tally, std::size_t count) {
  std::vector<std::uint64_t> numbers;
  for (std::optional<std::uint64_t> number; numbers.size() < count && (number = tally.Begin());) {
    numbers.push_back(*number);
  }
  return numbers;
}

Figures TimeDeliveries(Tally& tally, absl::FunctionRef<void(std::uint64_t)> create,
                       absl::FunctionRef<void(std::uint64_t)> resolve) {
  std::vector<Clock::duration> samples;
  while (const std::optional<std::uint64_t> number = tally.Begin()) {
    create(*number);
    const Clock::time_point start = Clock::now();
    resolve(*number);
    Checked(tally);
    samples.push_back(tally.last_delivery() - start);
  }
  return Summarize(std::move(samples));
}

}  // namespace promised::bench

int main(int argc, char** argv) {
  namespace bench = promised::bench;
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  const std::map<std::string, bench::Figures (*)(const bench::Target&)> drivers = {
      {"redis-callers", bench::RedisCallers}, {"redis-latency", bench::RedisLatency},
      {"sql-callers", bench::SqlCallers},     {"etcd-callers", bench::EtcdCallers},
      {"etcd-latency", bench::EtcdLatency},   {"unary-callers", bench::UnaryCallers},
      {"batch-load", bench::BatchLoad},       {"echo-server", bench::ServeEcho},
      {"echo-callers", bench::EchoCallers},   {"echo-latency", bench::EchoLatency},
      {"sync-latency", bench::SyncLatency},   {"redis-items", bench::RedisItems},
      {"step-load", bench::StepLoad},         {"echo-streams", bench::EchoStreams}};
  bench::Require(
      argc == 9 && drivers.contains(argv[1]),
      "usage: drive DRIVER ADDRESS SECONDS CALLERS CONNECTIONS PER_COMMAND OFFERED GROUPS");
  const auto count = [&](int i) { return static_cast<std::uint32_t>(std::stoul(argv[i])); };
  const bench::Target target{
      .address = argv[2],
      .extent = {.duration = std::chrono::duration_cast<bench::Clock::duration>(
                     std::chrono::duration<double>(std::stod(argv[3])))},
      .callers = count(4),
      .connections = count(5),
      .per_command = count(6),
      .offered = std::stod(argv[7]),
      .groups = count(8)};
  std::cout << bench::ToJson(argv[1], drivers.at(argv[1])(target)) << '\n';
}
