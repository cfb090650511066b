#include <fcntl.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <string>
#include <system_error>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/format/progress_line.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/process/stop_signals.h"
#include "core/checks/descriptor.h"
#include "core/checks/status_macros.h"
#include "proto/rules/random_id.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

absl::Status ExportWithProgress(const BlockingClient& client,
                                absl::FunctionRef<absl::Status(std::string_view)> write) {
  std::atomic<std::uint64_t> exported = 0;
  std::atomic<std::uint64_t> total = 0;
  const ProgressLine progress([&] {
    return absl::StrCat("exported ", exported.load(), " of about ", total.load(), " promises");
  });
  return client.Export([&](const ExportPiece& piece) {
    exported = piece.exported;
    total = piece.estimated_total;
    return write(piece.data);
  });
}

// The file is replaced only by an export that is whole and on stable storage.
absl::Status ExportToFile(Invocation& invocation, const std::string& given) {
  std::error_code error;
  // What a link points to is replaced, and not the link.
  std::string path = std::filesystem::weakly_canonical(given, error);
  if (error) path = given;
  if (std::filesystem::exists(path, error) && !std::filesystem::is_regular_file(path, error)) {
    return absl::InvalidArgumentError(
        absl::StrCat(api::Quote(given), " is not a regular file; give - for standard output"));
  }
  const std::string partial = path + ".partial-" + api::RandomId();
  OnStopSignals({[partial] {
    unlink(partial.c_str());
    DieOfAnyStopSignal();
  }});
  const Descriptor file(open(partial.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!file) return CannotWrite(path);
  const absl::Cleanup tidy = [&] { unlink(partial.c_str()); };
  const BlockingClient& client = invocation.client();
  PROMISED_RETURN_IF_ERROR(ExportWithProgress(client, [&](std::string_view data) {
    while (!data.empty()) {
      const ssize_t written = write(file.get(), data.data(), data.size());
      if (written < 0) return CannotWrite(path);
      data.remove_prefix(written);
    }
    return absl::OkStatus();
  }));
  if (fsync(file.get()) != 0 || std::rename(partial.c_str(), path.c_str()) != 0) {
    return CannotWrite(path);
  }
  const Descriptor folder(
      open(std::filesystem::absolute(path, error).parent_path().c_str(), O_RDONLY));
  return folder && fsync(folder.get()) == 0 ? absl::OkStatus() : CannotWrite(path);
}

Result RunExport(Invocation& invocation) {
  const std::string& path = invocation.arguments().operands.front();
  if (path != "-") {
    PROMISED_RETURN_IF_ERROR(ExportToFile(invocation, path));
  } else if (OutputIsTerminal()) {
    return absl::InvalidArgumentError("an export is not text; give a FILE, or redirect the output");
  } else {
    PROMISED_RETURN_IF_ERROR(ExportWithProgress(invocation.client(), [](std::string_view data) {
      Print(data);
      return absl::OkStatus();
    }));
  }
  return ExitCode::kDone;
}

}  // namespace

Command ExportCommand() {
  return {
      .name = "export",
      .summary = "Write a backup of every namespace, for `promised --import`",
      .operands = "FILE",
      .min_operands = 1,
      .max_operands = 1,
      .example = "promisectl export backup.export\npromisectl export - | gzip > backup.export.gz",
      .run = RunExport};
}

}  // namespace promised::cli
