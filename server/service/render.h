#pragma once

// Records as messages. Values are left out, since they may need the store.

#include <cstddef>

#include "core/engine/command.h"
#include "promised/v1/promised.pb.h"

namespace promised::server {

void SetAllButValue(const engine::Record& record, v1::Promise& out);
// An upper bound on the size of a rendered record whose value is given as a reference.
std::size_t BytesWithoutValue(const engine::Record& record);

void SetAllButValue(const engine::Item& item, v1::Item& out);
std::size_t BytesWithoutValue(const engine::Item& item);

void SetAllButInput(const engine::Task& task, v1::Task& out);

// `record` must be a run.
void SetRun(const engine::Record& record, v1::RunDetail& out);
// All but its promise, its attempts, and what follows from the journal's marks.
void SetEntry(const engine::Record& child, const engine::Operation& operation, v1::Entry& out);
void SetAttempts(const engine::Record& child, v1::Entry& out);
// An upper bound on the size of an entry, but for its promise.
std::size_t BytesOfEntry(const engine::Record& child, const engine::Operation& operation);

// All but the count of idle workers.
void SetQueue(const engine::QueueState& queue, v1::Queue& out);

void SetAffected(const engine::Affected& affected, v1::Affected& out);

// An upper bound on the size of the item, the queue or the counts that an answer has in place of a
// promise.
std::size_t BytesOfReport(const engine::Answer& answer);

}  // namespace promised::server
