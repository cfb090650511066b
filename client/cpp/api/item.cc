#include "client/cpp/api/access.h"
#include "client/cpp/api/coding.h"
#include "promised/topic.h"
#include "proto/json/writer.h"
#include "proto/rules/duration.h"

namespace promised {

std::uint64_t Item::index() const { return message_->index(); }
absl::Time Item::time() const { return api::FromMessage(message_->time()); }
bool Item::message() const { return message_->message(); }
const std::string& Item::ask() const { return message_->ask(); }
const std::string& Item::step() const { return message_->step(); }
std::uint32_t Item::attempt() const { return message_->attempt(); }
bool Item::reset() const { return message_->reset(); }
std::uint64_t Item::reset_from() const { return message_->reset_from(); }

Value Item::value() const {
  return remote::Decoded(codec_.get(), remote::Access::MakeValue({message_, &message_->value()}));
}

std::string Item::ToJson() const {
  if (codec_ == nullptr || !message_->has_value()) {
    return api::ItemJson(*message_, api::KeepReference);
  }
  v1::Item plain = *message_;
  *plain.mutable_value() = remote::Access::MessageOf(value());
  return api::ItemJson(plain, api::KeepReference);
}

}  // namespace promised
