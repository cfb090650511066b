#include "tests/harness/temp_folder.h"

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <stdexcept>
#include <system_error>

namespace promised::test {

TempFolder::TempFolder() : path_(std::filesystem::temp_directory_path() / "promised-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) {
    throw std::system_error(errno, std::generic_category(), "cannot make " + path_);
  }
}

TempFolder::~TempFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

std::string TempFolder::PathOf(std::string_view name) const {
  return std::filesystem::path(path_) / name;
}

std::string TempFolder::Write(std::string_view name, std::string_view bytes) const {
  std::string path = PathOf(name);
  std::ofstream file(path, std::ios::binary);
  if (!(file << bytes << std::flush)) throw std::runtime_error("cannot write " + path);
  return path;
}

}  // namespace promised::test
