#include "client/cpp/api/callback_url.h"

#include <utility>
#include <vector>

namespace promised::remote {
namespace {

void AddConditions(const std::vector<FieldCondition>& conditions,
                   google::protobuf::RepeatedPtrField<v1::FieldCondition>& out) {
  for (const auto& [field, values] : conditions) {
    v1::FieldCondition& condition = *out.Add();
    condition.set_field(field);
    condition.mutable_values()->Assign(values.begin(), values.end());
  }
}

}  // namespace

void ReadCallbackUrl(Connection& connection, std::string id, const CallbackOptions& options,
                     Callback<std::string> done) {
  // In a message an empty topic is an absent one, which would give a URL that settles the promise.
  if (options.topic == "") return done(absl::InvalidArgumentError("the topic is empty"));
  v1::CallbackUrlRequest request;
  request.set_id(std::move(id));
  v1::CallbackOptions& sent = *request.mutable_options();
  AddConditions(options.when, *sent.mutable_when());
  AddConditions(options.reject_when, *sent.mutable_reject_when());
  sent.set_accept_late(options.accept_late);
  sent.set_envelope(options.envelope);
  if (options.confirm) sent.set_confirm(*options.confirm);
  if (options.topic) sent.set_topic(*options.topic);
  const bool has_options = sent.ByteSizeLong() > 0;
  connection.Read<v1::CallbackUrlResponse>(
      "CallbackUrl", std::move(request), RetryPolicy::kBounded,
      [has_options,
       done = std::move(done)](const absl::StatusOr<v1::CallbackUrlResponse>& given) mutable {
        if (!given.ok()) return done(given.status());
        if (given->has_options() == has_options) return done(given->url());
        done(absl::FailedPreconditionError(
            "the server is too old to give a callback URL with options; upgrade it"));
      });
}

void ReadStreamUrl(Connection& connection, std::string id, std::string topic,
                   Callback<std::string> done) {
  v1::StreamUrlRequest request;
  request.set_id(std::move(id));
  request.set_topic(std::move(topic));
  connection.Read<v1::StreamUrlResponse>(
      "StreamUrl", std::move(request), RetryPolicy::kBounded,
      [done = std::move(done)](const absl::StatusOr<v1::StreamUrlResponse>& given) mutable {
        if (!given.ok()) return done(given.status());
        done(given->url());
      });
}

}  // namespace promised::remote
