#pragma once

// How a callback URL treats what it is sent. The options are signed into the URL:
//
//   client.CallbackUrl("paid", CallbackOptions().When("data.status", {"paid"}).AcceptLate());

#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace promised {

// It holds if a field of a JSON or form body has one of the values. A field may be a path with
// dots. A string is compared as its text, and a number, true, false or null as it is written.
struct FieldCondition {
  std::string field;
  std::vector<std::string> values;
};

struct CallbackOptions {
  CallbackOptions& When(std::string field, std::vector<std::string> values) {
    when.push_back({std::move(field), std::move(values)});
    return *this;
  }
  CallbackOptions& RejectWhen(std::string field, std::vector<std::string> values) {
    reject_when.push_back({std::move(field), std::move(values)});
    return *this;
  }
  CallbackOptions& AcceptLate(bool on = true) {
    accept_late = on;
    return *this;
  }
  CallbackOptions& Envelope(bool on = true) {
    envelope = on;
    return *this;
  }
  CallbackOptions& Confirm(std::string title) {
    confirm = std::move(title);
    return *this;
  }
  CallbackOptions& Topic(std::string name) {
    topic = std::move(name);
    return *this;
  }

  // With either list, a body that meets all of `reject_when` rejects, one that meets all of `when`
  // resolves, and any other is ignored. No body meets an empty list.
  std::vector<FieldCondition> when = {};
  std::vector<FieldCondition> reject_when = {};

  // A POST after the promise has settled or gone gets 200, so that its sender stops retrying.
  bool accept_late = false;

  // The value is JSON, with the request's "headers", "query" and exact "body".
  bool envelope = false;

  // The URL is a page with this title, on which a person approves or rejects. Of the other options
  // it takes only `accept_late`.
  std::optional<std::string> confirm = {};

  // Each POST is an item of this topic, and settles nothing, so the promise may be of any kind. It
  // cannot go with `confirm` or `reject_when`.
  std::optional<std::string> topic = {};
};

}  // namespace promised
