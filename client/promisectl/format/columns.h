#pragma once

#include <algorithm>
#include <cstddef>
#include <string>
#include <string_view>

namespace promised::cli {

// `text` as a cell of a table: at least `width` bytes, of which at least the last two are blank.
inline std::string Padded(std::string_view text, std::size_t width) {
  std::string padded(text);
  padded.resize(std::max(width, text.size() + 2), ' ');
  return padded;
}

}  // namespace promised::cli
