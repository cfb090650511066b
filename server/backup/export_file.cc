#include "server/backup/export_file.h"

#include <cerrno>
#include <filesystem>
#include <system_error>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"
#include "server/store/codec.h"

namespace promised::server {
namespace {

constexpr std::string_view kExportPrefix = "promised export format ";
// No part comes near this, so a longer one is damage, and is not read.
constexpr std::uint64_t kLongestPart = std::uint64_t{256} << 20;

}  // namespace

void ExportWriter::Begin(std::string& out) {
  out.append(kExportPrefix).append(absl::StrCat(kFormatVersion, "\n"));
}

void ExportWriter::Add(const ExportPart& part, std::string& out) {
  const std::string bytes = part.name + '\0' + Encode(part.changes);
  digest_.Add(bytes);
  out.append(Encode(bytes.size())).append(bytes);
}

void ExportWriter::End(std::string& out) {
  const engine::Digest digest = digest_.Finish();
  out.append(Encode(std::uint64_t{0})).append(digest.begin(), digest.end());
}

absl::StatusOr<std::optional<ExportPart>> ExportReader::Next() {
  if (!file_.is_open()) PROMISED_RETURN_IF_ERROR(Open());
  PROMISED_ASSIGN_OR_RETURN(const std::string prefix, Read(sizeof(std::uint64_t)));
  std::uint64_t length = 0;
  if (!Decode(prefix, length) || length > kLongestPart) return Refusal("is damaged");
  if (length == 0) {
    const engine::Digest digest = digest_.Finish();
    PROMISED_ASSIGN_OR_RETURN(const std::string stated, Read(digest.size()));
    if (stated != std::string(digest.begin(), digest.end()) || unread_ > 0) {
      return Refusal("is damaged: it does not match its checksum");
    }
    return std::nullopt;
  }
  PROMISED_ASSIGN_OR_RETURN(const std::string bytes, Read(length));
  digest_.Add(bytes);
  ExportPart part{bytes.substr(0, bytes.find('\0'))};
  if (part.name.size() == bytes.size() ||
      !Decode(std::string_view(bytes).substr(part.name.size() + 1), part.changes)) {
    return Refusal("is damaged");
  }
  return part;
}

absl::Status ExportReader::Open() {
  std::error_code error;
  if (!std::filesystem::is_regular_file(path_, error)) {
    return Refusal(error ? "cannot be read: " + error.message()
                         : "is not a regular file, which it must be to be checked first");
  }
  unread_ = std::filesystem::file_size(path_, error);
  file_.open(path_, std::ios::binary);
  if (!file_) return Refusal("cannot be read: " + std::generic_category().message(errno));
  std::string line(kExportPrefix.size() + 12, '\0');
  file_.getline(line.data(), std::ssize(line));
  unread_ -= file_.gcount();
  int version = 0;
  if (!file_ || !line.starts_with(kExportPrefix) ||
      !absl::SimpleAtoi(line.c_str() + kExportPrefix.size(), &version) || version < 1) {
    return Refusal("is not what `promisectl export` writes");
  }
  if (version > kFormatVersion) {
    return Refusal(absl::StrCat("has format ", version, ", but this promised reads formats up to ",
                                kFormatVersion,
                                "; import it with the newer release that wrote it"));
  }
  return absl::OkStatus();
}

absl::StatusOr<std::string> ExportReader::Read(std::uint64_t bytes) {
  if (bytes > unread_) return Refusal("is cut short");
  unread_ -= bytes;
  std::string read(bytes, '\0');
  if (!file_.read(read.data(), std::ssize(read))) return Refusal("cannot be read to its end");
  return read;
}

absl::Status ExportReader::Refusal(const std::string& problem) const {
  return absl::InvalidArgumentError(absl::StrCat("export ", api::Quote(path_), " ", problem));
}

}  // namespace promised::server
