#include <algorithm>
#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "client/promisectl/bench/workloads.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

constexpr std::uint32_t kMaxCallers = 100'000;
// Each has two connections.
constexpr std::uint32_t kMaxNamespaces = 256;
constexpr absl::Duration kDefaultDuration = absl::Seconds(3);

struct Workload {
  const char* name;
  absl::StatusOr<bench::Figures> (*run)(const bench::Settings&);
  // For one that runs once at some size, and not for some time.
  std::uint32_t default_size = 0;
};

constexpr std::uint32_t kMaxSize = api::kMaxInputs;
constexpr std::array kWorkloads = {
    Workload{"callers", bench::Callers},        Workload{"bulk", bench::Bulk},
    Workload{"latency", bench::Latency},        Workload{"steps", bench::Steps},
    Workload{"fan-out", bench::FanOut, 10'000}, Workload{"fan-in", bench::FanIn, kMaxSize}};

absl::StatusOr<std::vector<Workload>> ChooseWorkloads(const std::vector<std::string>& names) {
  if (names.empty()) return std::vector(kWorkloads.begin(), kWorkloads.end());
  std::vector<Workload> chosen;
  for (const std::string& name : names) {
    const auto found = std::ranges::find(kWorkloads, name, &Workload::name);
    if (found == kWorkloads.end()) {
      return absl::InvalidArgumentError(absl::StrCat(
          api::Quote(name), " is not a workload; choose from ",
          absl::StrJoin(kWorkloads, ", ",
                        [](std::string* out, const Workload& known) { *out += known.name; })));
    }
    chosen.push_back(*found);
  }
  return chosen;
}

absl::StatusOr<bench::Settings> ReadSettings(const Invocation& invocation,
                                             const Workload& workload) {
  const Arguments& arguments = invocation.arguments();
  bench::Settings settings{.client = invocation.options()};
  // The environment may name a namespace that is in real use.
  if (!arguments.Has("--namespace")) settings.client.namespace_name = "bench";
  PROMISED_ASSIGN_OR_RETURN(settings.callers,
                            arguments.Count("--callers", kMaxCallers, settings.callers));
  PROMISED_ASSIGN_OR_RETURN(
      settings.namespaces,
      arguments.Count("--namespaces", std::min(settings.callers, kMaxNamespaces), 1));
  PROMISED_ASSIGN_OR_RETURN(const auto pause, arguments.Duration("--pause"));
  settings.pause = pause.value_or(absl::ZeroDuration());
  PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({"--duration", "--count"}));
  PROMISED_ASSIGN_OR_RETURN(const auto duration, arguments.Duration("--duration"));
  if (workload.default_size == 0 && !arguments.Has("--count")) {
    settings.extent.duration = absl::ToChronoNanoseconds(duration.value_or(kDefaultDuration));
    return settings;
  }
  PROMISED_ASSIGN_OR_RETURN(
      settings.extent.count,
      arguments.Count("--count", workload.default_size == 0 ? UINT32_MAX : kMaxSize,
                      workload.default_size));
  return settings;
}

std::string ToText(const Workload& workload, const bench::Figures& figures) {
  std::string line = absl::StrFormat("%-7s", workload.name);
  for (const auto& [name, figure] : figures) {
    absl::StrAppend(&line, "  ", name, "=", bench::Digits(figure));
  }
  return line;
}

Result RunBench(Invocation& invocation) {
  PROMISED_ASSIGN_OR_RETURN(const auto workloads, ChooseWorkloads(invocation.arguments().operands));
  std::vector<bench::Settings> settings(workloads.size());
  for (std::size_t i = 0; i < workloads.size(); ++i) {
    PROMISED_ASSIGN_OR_RETURN(settings[i], ReadSettings(invocation, workloads[i]));
  }
  for (std::size_t i = 0; i < workloads.size(); ++i) {
    const absl::StatusOr<bench::Figures> figures = workloads[i].run(settings[i]);
    if (!figures.ok()) {
      return absl::Status(figures.status().code(),
                          absl::StrCat(workloads[i].name, ": ", figures.status().message()));
    }
    PrintLine(invocation.json() ? bench::ToJson(workloads[i].name, *figures)
                                : ToText(workloads[i], *figures));
    Flush();
  }
  return ExitCode::kDone;
}

}  // namespace

Command BenchCommand() {
  return {.name = "bench",
          .summary =
              "Measure a server. This writes many promises, in the namespace `bench` unless -n is "
              "given",
          .operands = "[callers|bulk|latency|steps|fan-out|fan-in]...",
          .max_operands = kAnyNumber,
          .flags = {{"--duration", "D", "How long each workload runs (3s)"},
                    {"--count", "N",
                     "Run this many in place of a duration; a fan's size, 100000 at most"},
                    {"--callers", "N", "How many `callers` there are (64)"},
                    {"--namespaces", "N", "Spread the `callers` over NAME-1 to NAME-N"},
                    {"--pause", "D", "How long `latency` idles before each sample"}},
          .example = "promisectl bench callers latency --duration 10s",
          .run = RunBench};
}

}  // namespace promised::cli
