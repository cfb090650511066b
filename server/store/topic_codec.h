#pragma once

// The part of codec.h that is about a record's topics, and about the item that it is or has.

#include "core/engine/record.h"

namespace promised::stored {
class Record;
}  // namespace promised::stored

namespace promised::server {

void SaveTopics(const engine::Record& record, stored::Record& out);
// Returns false if the record is damaged.
[[nodiscard]] bool LoadTopics(const stored::Record& in, engine::Details& details);

}  // namespace promised::server
