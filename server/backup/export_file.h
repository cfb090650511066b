#pragma once

// The format of an export: the commits that fill an empty store.
//
//   "promised export format 3\n"
//   any number of parts:  length, then a namespace's name, a zero byte, Changes
//   a length of zero, then a digest of all the parts
//
// A length is 8 bytes, big endian. Changes are as in stored.proto.

#include <cstdint>
#include <fstream>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "core/engine/changes.h"
#include "proto/rules/digest.h"

namespace promised::server {

struct ExportPart {
  std::string name;
  engine::Changes changes;
};

// Each method appends to `out`.
class ExportWriter {
 public:
  static void Begin(std::string& out);
  void Add(const ExportPart& part, std::string& out);
  void End(std::string& out);

 private:
  api::DigestBuilder digest_{"export", ""};
};

class ExportReader {
 public:
  explicit ExportReader(std::string path) : path_(std::move(path)) {}

  // Nothing at the end, which proves that all before it was whole.
  absl::StatusOr<std::optional<ExportPart>> Next();

 private:
  absl::Status Open();
  absl::StatusOr<std::string> Read(std::uint64_t bytes);
  [[nodiscard]] absl::Status Refusal(const std::string& problem) const;

  const std::string path_;
  std::ifstream file_;
  std::uint64_t unread_ = 0;
  api::DigestBuilder digest_{"export", ""};
};

}  // namespace promised::server
