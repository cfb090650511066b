#pragma once

// What the model has of topics. An item is a ModelPromise too, since it has a revision and may hold
// a value for others. But no id finds it, and no list or watch shows it.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "promised/v1/promised.pb.h"

namespace promised::test {

struct ModelPromise;

struct ModelItem {
  // How far it has come as a message. A take that has it makes it lent, and the handing over of
  // that take makes it taken.
  enum class Mail : std::uint8_t { kNone, kUnread, kLent, kTaken };

  [[nodiscard]] bool awaits_run() const { return mail == Mail::kUnread || mail == Mail::kLent; }

  const ModelPromise* owner = nullptr;
  std::string topic;
  std::uint64_t index = 0;
  Mail mail = Mail::kNone;
  std::string lent_to;
  bool is_spent = false;  // A round that has ended took it.
  std::string ask;
  std::string step;
  std::uint32_t attempt = 0;
  std::optional<std::uint64_t> reset_from;
};

struct ModelTopic {
  // An attempt that has sent items, and may yet be given up.
  struct Sender {
    std::string step;
    std::uint32_t attempt;
    std::uint64_t first;
  };

  // These are in model_topic.cc. The first two give null if there is no such item.
  [[nodiscard]] ModelPromise* FirstUnread() const;
  // Of those that are no resets, among the first `count`.
  [[nodiscard]] const ModelPromise* Last(std::size_t count) const;
  // From the code: these count against the limit, and lent messages do not.
  [[nodiscard]] std::size_t unread() const;

  std::vector<ModelPromise*> items;  // Kept or not.
  std::vector<Sender> senders;
};

// With no value.
v1::Item ItemOf(const ModelPromise& item);
// How the simulation's messages name an item.
std::string NameOfItem(const std::string& owner, const std::string& topic, std::uint64_t index);

}  // namespace promised::test
