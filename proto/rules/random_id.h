#pragma once

#include <string>

namespace promised::api {

// An unguessable id: 128 bits from a cryptographic generator, as 32 lower-case
// hexadecimal digits, so that it never reads as a flag. Thread-safe.
std::string RandomId();

}  // namespace promised::api
