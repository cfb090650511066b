#include "client/promisectl/input/command_line.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <memory>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

using Words = std::vector<std::string>;

constexpr char kIntroduction[] =
    "Makes, settles, joins and watches durable promises on a promised server.\n";
constexpr char kEpilogue[] = R"(
Example:
  promisectl create order/42/paid --timeout 10m
  promisectl wait order/42/paid &
  promisectl resolve order/42/paid '{"eur":30}' --type json

Exit codes: 0 done, 1 rejected, 2 invalid input, 3 not found, 4 conflict, 5 still pending,
6 server unreachable or overloaded, 7 not allowed, 8 rejected by a deadline.
Run `promisectl COMMAND --help` for a command's flags and an example.
)";

std::string LongName(const Flag& flag) { return flag.names.substr(flag.names.rfind(',') + 1); }

// A negative number is a value, and a lone dash is standard input.
bool LooksLikeFlag(const std::string& word) {
  return word.size() > 1 && word[0] == '-' && !absl::ascii_isdigit(word[1]);
}

bool TakesValue(const std::string& word, const std::vector<Flag>& flags) {
  return std::ranges::any_of(flags, [&](const Flag& flag) {
    return !flag.value.empty() && (word == LongName(flag) || flag.names.starts_with(word + ","));
  });
}

Words::iterator FindCommandName(Words& words, const std::vector<Flag>& common) {
  auto word = words.begin();
  while (word != words.end() && LooksLikeFlag(*word)) {
    word += TakesValue(*word, common) && word + 1 != words.end() ? 2 : 1;
  }
  return word;
}

std::string HelpRow(const std::string& left, const std::string& right) {
  constexpr std::size_t kColumn = 26;
  return absl::StrCat(
      "  ", left, std::string(std::max(kColumn, left.size() + 2) - left.size(), ' '), right, "\n");
}

std::string FlagsHelp(const char* heading, const std::vector<Flag>& flags) {
  if (flags.empty()) return "";
  std::string help = absl::StrCat("\n", heading, ":\n");
  for (const Flag& flag : flags) {
    help += HelpRow(absl::StrReplaceAll(flag.names, {{",", ", "}}) + " " + flag.value, flag.help);
  }
  return help;
}

std::string OverallHelp(const std::vector<Command>& commands, const std::vector<Flag>& common) {
  std::string help =
      absl::StrCat(kIntroduction, "\nUsage: promisectl COMMAND [FLAGS]\n\nCommands:\n");
  for (const Command& command : commands) help += HelpRow(command.name, command.summary);
  return absl::StrCat(help, FlagsHelp("Flags of every command", common),
                      HelpRow("--version", "Print the version"), kEpilogue);
}

std::string Usage(const Command& command) {
  // Whatever follows "--" is the user's command, so flags come before it.
  const std::size_t split = std::min(command.operands.find(" -- "), command.operands.size());
  return absl::StrCat("promisectl ", command.name, split == 0 ? "" : " ",
                      command.operands.substr(0, split), " [FLAGS]",
                      command.operands.substr(split));
}

std::string CommandHelp(const Command& command, const std::vector<Flag>& common) {
  return absl::StrCat(command.summary, ".\n\nUsage: ", Usage(command), "\n",
                      FlagsHelp("Flags", command.flags),
                      FlagsHelp("Flags of every command", common), "\nExample:\n  ",
                      absl::StrReplaceAll(command.example, {{"\n", "\n  "}}), "\n");
}

absl::Status UsageError(const Command& command, const std::string& problem) {
  return absl::InvalidArgumentError(
      absl::StrCat(problem, "; see `promisectl ", command.name, " --help`"));
}

// CLI11 takes the flags, but not the operands: it would split an id such as "[a,b]" into a list,
// and as subcommands it would take an id such as "status" for a command.
absl::StatusOr<CommandLine> ParseFor(const Command& command, const Words& words,
                                     const std::vector<Flag>& common) {
  std::vector<Flag> flags = command.flags;
  flags.insert(flags.end(), common.begin(), common.end());
  CLI::App app;
  app.allow_extras();
  for (const Flag& flag : flags) {
    if (flag.value.empty()) {
      app.add_flag(flag.names)->disable_flag_override();
    } else {
      app.add_option(flag.names)->type_name(flag.value)->take_all();
    }
  }

  Words before_dashes;
  auto word = words.begin();
  for (; word != words.end() && *word != "--"; ++word) {
    // Given "--key=" whole, CLI11 would take the next word for its value.
    if (const std::string name = word->substr(0, word->size() - 1);
        word->ends_with('=') && TakesValue(name, flags)) {
      before_dashes.insert(before_dashes.end(), {name, ""});
    } else {
      before_dashes.push_back(*word);
    }
  }
  try {
    app.parse(Words(before_dashes.rbegin(), before_dashes.rend()));
  } catch (const CLI::CallForHelp&) {
    return CommandLine{.text = CommandHelp(command, common)};
  } catch (const CLI::ParseError& error) {
    return UsageError(command, api::Printable(error.what()));
  }

  Arguments arguments{.operands = app.remaining()};
  if (const auto stray = std::ranges::find_if(arguments.operands, LooksLikeFlag);
      stray != arguments.operands.end()) {
    return UsageError(command, absl::StrCat("unknown flag ", api::Quote(*stray),
                                            " (put -- before an id or value that starts with -)"));
  }
  if (word != words.end())
    arguments.operands.insert(arguments.operands.end(), word + 1, words.end());
  for (const Flag& flag : flags) {
    const Words& values = app.get_option(LongName(flag))->results();
    if (values.size() > 1 && !flag.repeats && !flag.value.empty()) {
      return UsageError(command, absl::StrCat(LongName(flag), " comes twice"));
    }
    if (!values.empty()) arguments.flags[LongName(flag)] = values;
  }
  if (arguments.operands.size() < command.min_operands) {
    return UsageError(command, absl::StrCat("too few arguments for ", Usage(command)));
  }
  if (arguments.operands.size() > command.max_operands) {
    return UsageError(command, absl::StrCat("unexpected argument ",
                                            api::Quote(arguments.operands[command.max_operands]),
                                            " for ", Usage(command)));
  }
  return CommandLine{.command = &command, .arguments = std::move(arguments)};
}

}  // namespace

absl::StatusOr<CommandLine> ParseCommandLine(Words words, const std::vector<Command>& commands,
                                             const std::vector<Flag>& common) {
  auto name = FindCommandName(words, common);
  if (std::find(words.begin(), name, "--version") != name) {
    return CommandLine{.text = "promisectl " PROMISED_VERSION "\n"};
  }
  if (name != words.end() && *name == "help") {
    *name = "--help";
    name = FindCommandName(words, common);
  }
  if (name == words.end()) {
    if (std::ranges::count(words, "--help") + std::ranges::count(words, "-h") > 0) {
      return CommandLine{.text = OverallHelp(commands, common)};
    }
    return absl::InvalidArgumentError("no command was given; see `promisectl --help`");
  }
  const auto command = std::ranges::find(commands, *name, &Command::name);
  if (command == commands.end()) {
    return absl::InvalidArgumentError(
        absl::StrCat("unknown command ", api::Quote(*name), "; see `promisectl --help`"));
  }
  words.erase(name);
  return ParseFor(*command, words, common);
}

}  // namespace promised::cli
