// Usage: durable_load SERVER SECONDS. Prints the figures of load.js's `callers`, for C++.

#include <algorithm>
#include <iostream>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/time/clock.h"
#include "promised/durable.h"
#include "promised/join.h"
#include "promised/loop.h"

namespace promised::durable_load {
namespace {

Promise<std::string> ThreeSteps(RunContext run, std::string text) {
  for (const char* name : {"a", "b", "c"}) {
    const auto body = [text] { return text + "+"; };
    text = co_await run.Step(name, body);
  }
  co_return text;
}

Promise<void> Caller(Client client, absl::Time end, std::vector<absl::Duration>& times) {
  for (absl::Time began = absl::Now(); began < end; began = absl::Now()) {
    const std::string input = std::to_string(times.size());
    const std::string output = co_await client.Submit<std::string>("three", input);
    if (output != input + "+++") throw std::runtime_error("a run gave a wrong value");
    times.push_back(absl::Now() - began);
  }
}

void Measure(const ClientOptions& options, absl::Duration length) {
  Loop loop;
  const Client client(options);
  const Worker worker = Serve(client, "three", &ThreeSteps);
  const auto run_callers = [&](int count) {
    std::vector<absl::Duration> times;
    std::vector<Promise<void>> callers;
    while (std::ssize(callers) < count)
      callers.push_back(Caller(client, absl::Now() + length, times));
    loop.Wait(All(callers));
    std::ranges::sort(times);
    return times;
  };
  const absl::Time start = absl::Now();
  const auto runs = static_cast<double>(run_callers(64).size());
  const double rate = runs / absl::ToDoubleSeconds(absl::Now() - start);
  const std::vector<absl::Duration> alone = run_callers(1);
  std::cout << R"({"rate":)" << rate << R"(,"median_ms":)"
            << absl::ToDoubleMilliseconds(alone[alone.size() / 2]) << "}\n";
}

}  // namespace
}  // namespace promised::durable_load

// NOLINTNEXTLINE(bugprone-exception-escape)
int main(int, char** argv) {
  promised::durable_load::Measure({.servers = {argv[1]}}, absl::Seconds(std::stoi(argv[2])));
}
