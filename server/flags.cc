#include "server/flags.h"

#include <iostream>

#include "CLI/CLI.hpp"
#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "proto/duration.h"
#include "proto/limits.h"
#include "proto/text.h"

namespace promised::server {
namespace {

constexpr const char* kFooter = R"(Examples:
  promised --data-dir /var/lib/promised --retention 30d
  promised --postgres postgresql://promised@db/promised
  promised --data-dir restored --import backup.export
  promised --in-memory --listen unix:/tmp/promised.sock)";

// Far more than any machine holds, and small enough to add up safely.
constexpr std::size_t kMaxLimit = std::size_t{1} << 50;

void AddRetention(CLI::App& app, engine::Duration& retention) {
  const auto set = [&retention](const std::string& text) {
    const absl::StatusOr<absl::Duration> parsed = api::ParseDuration(text);
    if (!parsed.ok()) {
      throw CLI::ValidationError("--retention", std::string(parsed.status().message()));
    }
    if (*parsed < absl::Seconds(1) || *parsed > absl::Hours(24) * api::kMaxDurationDays) {
      throw CLI::ValidationError("--retention",
                                 absl::StrCat("must be from 1s to ", api::kMaxDurationDays, "d"));
    }
    retention = absl::ToChronoMicroseconds(*parsed);
  };
  app.add_option_function<std::string>("--retention", set, "How long settled promises are kept")
      ->type_name("DURATION")
      ->default_str(api::FormatDuration(absl::FromChrono(retention)));
}

void AddLimit(CLI::App& app, const std::string& name, std::size_t& limit, const char* help) {
  const auto set = [name, &limit](const std::string& text) {
    if (!absl::SimpleAtoi(text, &limit) || limit == 0 || limit > kMaxLimit) {
      throw CLI::ValidationError(name, api::Quote(text) + " is not a whole number from 1 to 2^50");
    }
  };
  app.add_option_function<std::string>(name, set, help)
      ->type_name("N")
      ->default_str(std::to_string(limit));
}

}  // namespace

std::variant<Flags, int> ParseFlags(int argc, const char* const* argv) {
  Flags flags;
  CLI::App app("Serves durable promises over gRPC.", "promised");
  app.footer(kFooter);
  app.set_version_flag("--version", "promised " PROMISED_VERSION);
  app.add_option("--listen", flags.listen, "The gRPC address: HOST:PORT or unix:PATH")
      ->type_name("ADDR")
      ->capture_default_str();
  const CLI::Option* data_dir =
      app.add_option("--data-dir", flags.data_dir, "The folder of the RocksDB store")
          ->type_name("DIR")
          ->capture_default_str();
  const CLI::Option* postgres =
      app.add_option("--postgres", flags.postgres, "Keep promises in this PostgreSQL database")
          ->type_name("URL");
  app.add_flag("--in-memory", flags.in_memory, "Keep promises only until the server stops");
  app.add_flag("--insecure", flags.insecure, "Let other machines connect, with no access control");
  const CLI::Option* import =
      app.add_option("--import", flags.import_file, "Fill an empty store from an export, and exit")
          ->type_name("FILE");
  Options& options = flags.options;
  AddRetention(app, options.retention);
  AddLimit(app, "--max-pending", options.max_pending, "The most pending promises");
  AddLimit(app, "--max-streams", options.max_streams, "The most open watches and sessions");
  AddLimit(app, "--max-waits", options.max_waits, "The most open waits");
  AddLimit(app, "--max-queued-bytes", options.max_queued_bytes,
           "The most bytes of requests that await their commit");
  for (CLI::Option* option : app.get_options()) {
    if (option == app.get_help_ptr() || option == app.get_version_ptr()) continue;
    const std::string name = absl::AsciiStrToUpper(option->get_lnames().front());
    option->envname("PROMISED_" + absl::StrReplaceAll(name, {{"-", "_"}}));
  }

  try {
    app.parse(argc, argv);
    if ((flags.in_memory ? 1 : 0) + data_dir->count() + postgres->count() > 1) {
      throw CLI::ValidationError("give one store: --data-dir, --postgres or --in-memory");
    }
    if (flags.in_memory && !import->empty()) {
      throw CLI::ValidationError("--import needs --data-dir or --postgres");
    }
    for (const CLI::Option* option : {data_dir, postgres, import}) {
      if (!option->empty() && option->results().back().empty()) {
        throw CLI::ValidationError(option->get_name() + " is empty");
      }
    }
  } catch (const CLI::Success& shown) {
    return app.exit(shown);
  } catch (const CLI::ParseError& error) {
    std::cerr << "promised: " << api::Printable(error.what()) << "\nSee promised --help.\n";
    return kExitUsage;
  }
  return flags;
}

}  // namespace promised::server
