#include "server/service/redactor.h"

namespace promised::server {

void Redactor::Apply(v1::Promise& promise) const {
  if (grant_.Has(Right::kRead) && grant_.CoversId(promise.id())) {
    if (promise.has_value()) Apply(*promise.mutable_value());
    if (promise.has_reason()) Apply(*promise.mutable_reason());
    if (promise.step().has_input()) Apply(*promise.mutable_step()->mutable_input());
    return;
  }
  v1::Promise abridged;
  abridged.set_abridged(true);
  abridged.set_id(promise.id());
  abridged.set_kind(promise.kind());
  abridged.set_state(promise.state());
  abridged.set_revision(promise.revision());
  abridged.set_cause(promise.cause());
  // Whoever sends heartbeats must know how often.
  if (promise.has_heartbeat()) *abridged.mutable_heartbeat() = promise.heartbeat();
  // Whoever asks for a run or a backfill must learn what came of it.
  if (promise.has_schedule()) {
    abridged.mutable_schedule()->set_manual_run(promise.schedule().manual_run());
    abridged.mutable_schedule()->set_backfilled(promise.schedule().backfilled());
  }
  promise = std::move(abridged);
}

void Redactor::Apply(v1::Outcome& outcome) const {
  if (outcome.has_value()) Apply(*outcome.mutable_value());
  if (outcome.has_reason()) Apply(*outcome.mutable_reason());
}

// A response nests lists only a dozen deep.
void Redactor::Apply(v1::Value& value) const {
  if (value.has_list()) ApplyToEach(*value.mutable_list()->mutable_items());
  if (value.has_outcome()) Apply(*value.mutable_outcome());
  if (value.has_reference()) {
    value.mutable_reference()->set_proof(ProofOf(key_, value.reference().revision()));
  }
}

}  // namespace promised::server
