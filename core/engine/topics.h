#pragma once

// The items that a promise carries on its way.
//
// An item is a record that is fulfilled from birth. So it has a revision, lies in the history, and
// is stored, exported and swept as a promise is. It is no child of its *owner*, and no list or
// watch shows it. It is found by its topic's term, or by an id that follows from its sender's key.
//
// What others send to a step is also a *message*. Messages go through:
//
//            a take is made           the journal hands it over
//   unread ─────────────────► lent ─────────────────────────────► taken
//      ▲                        │
//      └── the run restarts ◄───┘
//
// The owner counts its unread messages and holds none, so a long mailbox costs no memory. The
// commit loop reads those that a batch may take: see Engine::MailNeededBy.

#include <cstddef>
#include <string>
#include <string_view>

#include "core/engine/record.h"

namespace promised::engine {

inline constexpr std::size_t kMostTopics = 100;

// An item's id starts with a control character, as no promise's may. All sort before this.
inline constexpr char kAfterItemIds[] = "\x02";
inline std::string ItemIdOf(std::string_view unique) { return std::string("\x01").append(unique); }

// Null if the promise has no such topic.
const Topic* FindTopic(const Record& owner, std::string_view name);

// Whether a promise's unread messages are shown and limited. Those of a step that a plain worker
// has taken are only kept, in case it is a run that an earlier release began.
bool HasMailbox(const Record& owner);

// Whether retention must leave an item for as long as it leaves this promise.
bool Keeps(const Record& owner, const Record& item);

}  // namespace promised::engine
