#pragma once

#include <string_view>
#include <vector>

namespace promised::server {

struct PageFile {
  std::string_view name;
  std::string_view text;
};

// The web page's files in this folder. The build writes the definition.
std::vector<PageFile> PageFiles();

}  // namespace promised::server
