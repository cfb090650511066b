#pragma once

// Standard output and standard error.

#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace promised::cli {

// If a standard stream was closed, makes sure that no socket takes its number and its output.
void ReserveStandardStreams();

bool OutputIsTerminal();
bool ErrorsAreTerminal();

// These are buffered. If the output cannot be written the program ends: quietly by SIGPIPE if its
// reader has gone, and otherwise with a message and ExitCode::kInvalid.
void Print(std::string_view bytes);
void PrintLine(std::string_view line);
void Flush();

// Writes "promisectl: ", the message and a newline to standard error, after any buffered output.
// Lines and tabs pass, and other control characters are escaped.
void Complain(std::string_view message);

// Returns the error for a file that could not be written, with the reason in `errno`.
absl::Status CannotWrite(const std::string& path);

// `bytes` with every control character but newline and tab escaped, to show on a terminal.
std::string PrintableLines(std::string_view bytes);

}  // namespace promised::cli
