#pragma once

// Encodes and decodes the commonest records without building messages: those with no details, which
// are pending or were settled directly. The bytes are the ones that stored.proto gives.

#include <string>
#include <string_view>

#include "core/engine/record.h"

namespace promised::server {

// Each returns false, with nothing changed, for any other record and for damage.
[[nodiscard]] bool AppendPlainRecord(const engine::Record& record, std::string& bytes);
[[nodiscard]] bool DecodePlainRecord(std::string_view bytes, engine::Record& record);

}  // namespace promised::server
