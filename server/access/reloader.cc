#include "server/access/reloader.h"

#include <algorithm>
#include <filesystem>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/text/input_file.h"
#include "server/runtime/log.h"

namespace promised::server {

absl::Status Reloader::Load() {
  // A pipe can be read only once.
  reloadable_ = std::ranges::all_of(paths_, [](const std::string& path) {
    std::error_code error;
    return path.empty() || (path != "-" && std::filesystem::is_regular_file(path, error));
  });
  taken_ = seen_ = Read();
  return taken_.ok() ? apply_(*taken_) : taken_.status();
}

void Reloader::Poll(bool now) {
  if (!reloadable_) return;
  const absl::StatusOr<Contents> before = std::exchange(seen_, Read());
  if (!now && (seen_ != before || seen_ == taken_)) return;
  taken_ = seen_;
  const absl::Status status = taken_.ok() ? apply_(*taken_) : taken_.status();
  failing_ = !status.ok();
  if (!failing_) return LogInfo(absl::StrCat("reloaded the ", what_));
  LogError(absl::StrCat("cannot reload the ", what_, ", so those from before still hold"),
           {{"error", std::string(status.message())}});
}

absl::StatusOr<Reloader::Contents> Reloader::Read() const {
  Contents contents(paths_.size());
  for (std::size_t i = 0; i < paths_.size(); ++i) {
    if (paths_[i].empty()) continue;
    PROMISED_ASSIGN_OR_RETURN(api::InputFile file, api::InputFile::Open(paths_[i]));
    PROMISED_ASSIGN_OR_RETURN(contents[i], file.ReadAll(max_bytes_, what_));
  }
  return contents;
}

}  // namespace promised::server
