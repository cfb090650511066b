#include "proto/rules/random_id.h"

#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>

#include "absl/strings/escaping.h"

namespace promised::api {

std::string RandomId() {
  std::array<char, 16> bytes;
  if (getentropy(bytes.data(), bytes.size()) != 0) {
    // A guessable id would be worse than none.
    std::perror("promised: the system has no random numbers for an id");
    std::abort();
  }
  return absl::BytesToHexString({bytes.data(), bytes.size()});
}

}  // namespace promised::api
