#include "server/flags.h"

#include <iostream>

#include <algorithm>
#include <cstdlib>
#include "CLI/CLI.hpp"
#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::server {
namespace {

constexpr const char* kFooter = R"(Examples:
  promised --data-dir /srv/promised --retention 30d
  promised --postgres postgresql://promised@db/promised
  promised --listen 0.0.0.0:7411 --tls-cert cert.pem --tls-key key.pem --tokens tokens.jsonl
  promised --data-dir restored --import backup.export
  promised --in-memory --listen unix:/tmp/promised.sock)";

// Far more than any machine holds, and small enough to add up safely.
constexpr std::size_t kMaxLimit = std::size_t{1} << 50;

void AddDuration(CLI::App& app, const std::string& name, engine::Duration& duration, int most_days,
                 const char* help) {
  const auto set = [name, most_days, &duration](const std::string& text) {
    const absl::StatusOr<absl::Duration> parsed = api::ParseDuration(text);
    if (!parsed.ok()) throw CLI::ValidationError(name, std::string(parsed.status().message()));
    if (*parsed < absl::Seconds(1) || *parsed > absl::Hours(24) * most_days) {
      throw CLI::ValidationError(name, absl::StrCat("must be from 1s to ", most_days, "d"));
    }
    duration = absl::ToChronoMicroseconds(*parsed);
  };
  app.add_option_function<std::string>(name, set, help)
      ->type_name("DURATION")
      ->default_str(api::FormatDuration(absl::FromChrono(duration)));
}

// An empty value is most likely an unset variable, and must not turn a safeguard off.
void AddText(CLI::App& app, const std::string& name, const char* type, std::string& text,
             const char* help) {
  const auto set = [name, &text](const std::string& given) {
    if (given.empty()) throw CLI::ValidationError(name + " is empty");
    text = given;
  };
  app.add_option_function<std::string>(name, set, help)->type_name(type)->default_str(text);
}

void AddLimit(CLI::App& app, const std::string& name, std::size_t& limit, const char* help,
              std::size_t least = 1) {
  const auto set = [name, &limit, least](const std::string& text) {
    if (!absl::SimpleAtoi(text, &limit) || limit < least || limit > kMaxLimit) {
      throw CLI::ValidationError(
          name, absl::StrCat(api::Quote(text), " is not a whole number from ", least, " to 2^50"));
    }
  };
  app.add_option_function<std::string>(name, set, help)
      ->type_name("N")
      ->default_str(std::to_string(limit));
}

void AddStoreFlags(CLI::App& app, Flags& flags) {
  app.option_defaults()->group("Store");
  AddText(app, "--data-dir", "DIR", flags.data_dir, "The folder of the RocksDB store");
  AddText(app, "--postgres", "URL", flags.postgres, "Keep promises in this PostgreSQL database");
  AddLimit(app, "--postgres-connections", flags.postgres_connections,
           "The most connections to PostgreSQL", kLeastPostgresConnections);
  app.add_flag("--in-memory", flags.in_memory, "Keep promises only until the server stops");
  app.add_flag("--test-clock", flags.options.test_clock,
               "Let tests move time on with `advance`; only for a store that has always had this");
  AddDuration(app, "--retention", flags.options.retention, api::kMaxDurationDays,
              "How long settled promises are kept");
  AddText(app, "--import", "FILE", flags.import_file,
          "Fill an empty store from an export, and exit");
}

void AddHttpFlags(CLI::App& app, Flags& flags) {
  app.option_defaults()->group("HTTP");
  AddText(app, "--http", "ADDR", flags.http, "Serve the HTTP API, metrics and the web page here");
  AddText(app, "--callback-http", "ADDR", flags.callback_http,
          "Serve only callback URLs and the probes here");
  AddText(app, "--public-url", "URL", flags.public_url,
          "How callback URLs begin, if not as --callback-http or --http");
  app.add_option("--http-host", flags.http_hosts, "Other names that the server may be called by")
      ->type_name("NAME")
      ->delimiter(',');
  AddDuration(app, "--http-timeout", flags.http_timeout, 1,
              "How long a caller may take to send a request or read a response");
}

void AddAccessFlags(CLI::App& app, Flags& flags) {
  app.option_defaults()->group("Access");
  AccessFiles& files = flags.access;
  AddText(app, "--tls-cert", "FILE", files.tls_cert,
          "The server's certificate and its chain, in PEM");
  AddText(app, "--tls-key", "FILE", files.tls_key, "Its key");
  AddText(app, "--tls-client-ca", "FILE", files.tls_client_ca,
          "Require clients' certificates from these authorities");
  AddText(app, "--tokens", "FILE", files.tokens, "Require a bearer token; see `promisectl token`");
  app.add_flag("--insecure", flags.insecure,
               "Let other machines connect with no TLS or no authentication");
}

void AddLimitFlags(CLI::App& app, Options& options) {
  app.option_defaults()->group("Limits");
  AddLimit(app, "--max-pending", options.max_pending, "The most pending promises");
  AddLimit(app, "--max-links", options.max_links, "The most inputs of all pending joins");
  AddLimit(app, "--max-tag-bytes", options.max_tag_bytes,
           "The most memory for the tags of pending promises");
  AddLimit(app, "--max-unread", options.max_unread,
           "The most unread messages in one topic of a run");
  AddLimit(app, "--max-namespaces", options.max_namespaces, "The most namespaces");
  AddLimit(app, "--max-streams", options.max_streams, "The most open watches and sessions");
  AddLimit(app, "--max-waits", options.max_waits, "The most open waits");
  AddLimit(app, "--max-queued-bytes", options.max_queued_bytes,
           "The most bytes of requests that await their commit");
  AddLimit(app, "--max-connections", options.max_connections, "The most open gRPC connections");
  AddLimit(app, "--max-http-connections", options.max_http_connections,
           "The most open HTTP connections");
}

bool NamesStore(std::string_view word) {
  word = word.substr(0, word.find('='));
  return word == "--data-dir" || word == "--postgres" || word == "--in-memory";
}

// A store on the command line wins over any in the environment.
void AddVariables(CLI::App& app, bool store_given) {
  for (CLI::Option* option : app.get_options()) {
    if (option == app.get_help_ptr() || option == app.get_version_ptr()) continue;
    if (store_given && NamesStore(option->get_name())) continue;
    const std::string name = absl::AsciiStrToUpper(option->get_lnames().front());
    option->envname("PROMISED_" + absl::StrReplaceAll(name, {{"-", "_"}}));
  }
}

// CLI11 passes over an empty variable. For these, that would turn a safeguard off, or start on
// another store.
void RefuseEmptyVariables(const CLI::App& app) {
  for (const char* flag :
       {"--data-dir", "--postgres", "--tokens", "--tls-cert", "--tls-key", "--tls-client-ca"}) {
    const std::string name = app.get_option(flag)->get_envname();
    if (const char* value = std::getenv(name.c_str());
        value != nullptr && *value == '\0' && app.count(flag) == 0) {
      throw CLI::ValidationError(name + " is empty; give it a value, or unset it");
    }
  }
}

void CheckTogether(const CLI::App& app, Flags& flags) {
  if ((flags.in_memory ? 1 : 0) + app.count("--data-dir") + app.count("--postgres") > 1) {
    throw CLI::ValidationError("give one store: --data-dir, --postgres or --in-memory");
  }
  if (flags.in_memory && !flags.import_file.empty()) {
    throw CLI::ValidationError("--import needs --data-dir or --postgres");
  }
  if (flags.import_file == "-") {
    throw CLI::ValidationError("--import needs a file, since it checks all of it before it begins");
  }
  const AccessFiles& files = flags.access;
  if (files.tls_cert.empty() != files.tls_key.empty() ||
      (files.tls_cert.empty() && !files.tls_client_ca.empty())) {
    throw CLI::ValidationError("TLS needs both --tls-cert and --tls-key");
  }
  std::string& url = flags.public_url;
  if (url.empty()) return;
  while (url.ends_with('/')) url.pop_back();
  if ((!url.starts_with("https://") && !url.starts_with("http://")) ||
      url.find_first_of("?#") != std::string::npos ||
      !std::ranges::all_of(url, absl::ascii_isgraph)) {
    throw CLI::ValidationError(
        "--public-url must be a URL with no query, such as https://example.com");
  }
}

}  // namespace

std::variant<Flags, int> ParseFlags(int argc, const char* const* argv) {
  Flags flags;
  CLI::App app("Serves durable promises over gRPC and HTTP.", "promised");
  app.footer(kFooter);
  app.set_version_flag("--version", "promised " PROMISED_VERSION);
  AddText(app, "--listen", "ADDR", flags.listen, "The gRPC address: HOST:PORT or unix:PATH");
  const auto set_format = [&flags](const std::string& name) {
    if (name != "logfmt" && name != "json")
      throw CLI::ValidationError("--log-format", "use logfmt or json");
    flags.log_format = name == "json" ? LogFormat::kJson : LogFormat::kLogfmt;
  };
  app.add_option_function<std::string>("--log-format", set_format, "logfmt or json")
      ->type_name("FORMAT")
      ->default_str("logfmt");
  AddStoreFlags(app, flags);
  AddHttpFlags(app, flags);
  AddAccessFlags(app, flags);
  AddLimitFlags(app, flags.options);
  AddVariables(app, std::any_of(argv + 1, argv + argc, NamesStore));

  try {
    app.parse(argc, argv);
    RefuseEmptyVariables(app);
    CheckTogether(app, flags);
  } catch (const CLI::Success& shown) {
    return app.exit(shown);
  } catch (const CLI::ParseError& error) {
    std::cerr << "promised: " << api::Printable(error.what()) << "\nSee promised --help.\n";
    return kExitUsage;
  }
  return flags;
}

}  // namespace promised::server
