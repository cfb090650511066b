#pragma once

// Writes plain promises straight into the wire format. They are most of what sessions and watches
// carry. The bytes read as the message that render.h and ValueReader would build.

#include <cstddef>
#include <cstdint>
#include <string>

#include "core/engine/command.h"

namespace promised::server {

// No reply with only a result is longer than this.
inline constexpr std::size_t kResultBytes = 32;

// Whether the record has no details, and any value that it has is short content that is at hand.
[[nodiscard]] bool IsPlain(const engine::Record& record);

// These append an item of a SessionResponse, and of a WatchResponse. A reply may have no record.
void AppendPlainReply(std::uint64_t number, engine::WriteResult result,
                      const engine::Record* record, std::string& out);
void AppendPlainSettlement(const engine::Record& record, std::string& out);

}  // namespace promised::server
