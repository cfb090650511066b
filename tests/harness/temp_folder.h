#pragma once

#include <string>
#include <string_view>

namespace promised::test {

// A new, empty folder, removed with all that it holds by the destructor.
class TempFolder {
 public:
  TempFolder();
  TempFolder(const TempFolder&) = delete;
  TempFolder& operator=(const TempFolder&) = delete;
  ~TempFolder();

  const std::string& path() const { return path_; }

  // The path of `name` in this folder, whether or not it exists.
  std::string PathOf(std::string_view name) const;

  // Makes or replaces the file `name`, and returns its path.
  std::string Write(std::string_view name, std::string_view bytes) const;

 private:
  std::string path_;
};

}  // namespace promised::test
