#include "proto/json/writer.h"

#include <map>
#include <variant>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "proto/json/reader.h"
#include "proto/rules/content.h"
#include "proto/rules/duration.h"
#include "proto/rules/names.h"
#include "proto/rules/rate.h"
#include "proto/text/text.h"

namespace promised::api {
namespace {

// Moves one byte, or one control character as an escape, from `text` to `out`.
void MoveEscapingControl(std::string_view& text, std::string& out) {
  const std::size_t size = LeadingControlBytes(text);
  if (size == 0) {
    out += text[0];
  } else if (text[0] == '\n') {
    out += "\\n";
  } else if (text[0] == '\r') {
    out += "\\r";
  } else if (text[0] == '\t') {
    out += "\\t";
  } else {
    // The second byte of a C1 character is its code point.
    absl::StrAppend(&out, "\\u",
                    absl::Hex(static_cast<unsigned char>(text[size - 1]), absl::kZeroPad4));
  }
  text.remove_prefix(size == 0 ? 1 : size);
}

void AppendString(std::string_view text, std::string& out) {
  out += '"';
  while (!text.empty()) {
    if (text[0] == '"' || text[0] == '\\') out += '\\';
    MoveEscapingControl(text, out);
  }
  out += '"';
}

void AppendCompacted(std::string_view json, std::string& out) {
  bool in_string = false;
  while (!json.empty()) {
    if (json[0] == '\\' && json.size() > 1) {
      out += json.substr(0, 2);
      json.remove_prefix(2);
    } else if (!in_string && kJsonWhitespace.find(json[0]) != std::string_view::npos) {
      json.remove_prefix(1);
    } else {
      if (json[0] == '"') in_string = !in_string;
      MoveEscapingControl(json, out);
    }
  }
}

void AppendContent(ContentView content, std::string& out) {
  if (IsJsonType(content.type)) return AppendCompacted(content.data, out);
  if (absl::StartsWithIgnoreCase({content.type.data(), content.type.size()}, "text/") &&
      IsUtf8(content.data)) {
    return AppendString(content.data, out);
  }
  absl::StrAppend(&out, R"({"$base64":")",
                  absl::Base64Escape({content.data.data(), content.data.size()}), "\"}");
}

void AppendValue(const v1::Value& root, ReferenceReader read, std::string& out) {
  // What is left to write, last first: values, and the punctuation between and after them.
  std::vector<std::variant<const v1::Value*, char>> rest = {&root};
  while (!rest.empty()) {
    const auto next = rest.back();
    rest.pop_back();
    if (const char* mark = std::get_if<char>(&next)) {
      out += *mark;
      continue;
    }
    const v1::Value& value = *std::get<const v1::Value*>(next);
    if (const std::optional<ContentView> content = ContentOf(value)) {
      AppendContent(*content, out);
    } else if (value.has_list()) {
      out += '[';
      rest.emplace_back(']');
      for (int i = value.list().items_size() - 1; i >= 0; --i) {
        rest.emplace_back(&value.list().items(i));
        if (i > 0) rest.emplace_back(',');
      }
    } else if (value.has_outcome()) {
      const bool fulfilled = value.outcome().state() == v1::STATE_FULFILLED;
      out += fulfilled ? R"({"status":"fulfilled","value":)" : R"({"status":"rejected","reason":)";
      rest.emplace_back('}');
      rest.emplace_back(fulfilled ? &value.outcome().value() : &value.outcome().reason());
    } else if (!value.has_reference()) {
      out += "null";
    } else if (const v1::Value* target = read(value.reference().revision())) {
      rest.emplace_back(target);
    } else {
      absl::StrAppend(&out, R"({"$reference":{"revision":)", value.reference().revision(),
                      R"(,"size":)", value.reference().size());
      if (const std::string& proof = value.reference().proof(); !proof.empty()) {
        absl::StrAppend(&out, R"(,"proof":")", absl::WebSafeBase64Escape(proof), "\"");
      }
      out += "}}";
    }
  }
}

// These write a member that follows another.
void AppendMember(const char* key, std::string_view text, std::string& out) {
  absl::StrAppend(&out, ",\"", key, "\":");
  AppendString(text, out);
}

void AppendMember(const char* key, const google::protobuf::Timestamp& time, std::string& out) {
  AppendMember(key, api::FormatTime(FromMessage(time)), out);
}

void AppendMember(const char* key, const google::protobuf::Duration& duration, std::string& out) {
  AppendMember(key, api::FormatDuration(FromMessage(duration)), out);
}

void AppendUnlessZero(const char* key, auto number, std::string& out) {
  if (number != 0) absl::StrAppend(&out, ",\"", key, "\":", number);
}

// For a step's detail or a task.
void AppendGroupAndSchedule(const auto& step, std::string& out) {
  if (!step.group().empty()) AppendMember("group", step.group(), out);
  if (step.schedule().empty()) return;
  AppendMember("schedule", step.schedule(), out);
  AppendMember("scheduled_time", step.scheduled_time(), out);
}

void AppendSettlement(const v1::Promise& promise, ReferenceReader read, std::string& out) {
  const bool fulfilled = promise.state() == v1::STATE_FULFILLED;
  const v1::Value& held = fulfilled ? promise.value() : promise.reason();
  absl::StrAppend(&out, R"(,"revision":)", promise.revision());
  if (promise.abridged()) {
    if (!fulfilled) AppendMember("cause", Name(promise.cause()), out);
    return;
  }
  out += fulfilled ? R"(,"value":)" : R"(,"reason":)";
  AppendValue(held, read, out);
  if (!fulfilled) {
    AppendMember("cause", Name(promise.cause()), out);
    AppendMember("origin", promise.origin(), out);
  }
  const v1::Value* whole = held.has_reference() ? read(held.reference().revision()) : &held;
  if (whole != nullptr && whole->has_blob()) AppendMember("type", ContentOf(*whole)->type, out);
}

void AppendTags(const google::protobuf::Map<std::string, std::string>& tags, std::string& out) {
  const std::map<std::string_view, std::string_view> sorted(tags.begin(), tags.end());
  const char* before = R"(,"tags":{)";
  for (const auto& [key, value] : sorted) {
    out += std::exchange(before, ",");
    AppendString(key, out);
    out += ':';
    AppendString(value, out);
  }
  if (!sorted.empty()) out += '}';
}

void AppendJoinDetail(const v1::Promise& promise, std::string& out) {
  const v1::JoinDetail& join = promise.join();
  absl::StrAppend(&out, R"(,"input_count":)", join.input_count());
  if (join.has_settled_count()) absl::StrAppend(&out, R"(,"settled_count":)", join.settled_count());
  if (promise.kind() == v1::KIND_SOME) absl::StrAppend(&out, R"(,"count":)", join.count());
  if (join.cancel_losers()) out += R"(,"cancel_losers":true)";
}

template <typename Step>
void AppendHistory(const Step& step, std::string& out) {
  const char* before = R"(,"history":[)";
  for (const v1::Attempt& attempt : step.history()) {
    absl::StrAppend(&out, std::exchange(before, ","), R"({"start_time":)");
    AppendString(api::FormatTime(FromMessage(attempt.start_time())), out);
    if (attempt.has_end_time()) AppendMember("end_time", attempt.end_time(), out);
    if (!attempt.worker().empty()) AppendMember("worker", attempt.worker(), out);
    if (!attempt.failure().empty()) AppendMember("failure", attempt.failure(), out);
    out += '}';
  }
  if (!step.history().empty()) out += ']';
}

std::string RunJson(const v1::RunDetail& run) {
  std::string out =
      absl::StrCat(R"({"version":)", run.version(), R"(,"position":)", run.position(),
                   R"(,"edition":)", run.edition(), R"(,"revision":)", run.revision());
  if (run.last_turn_ran()) out += R"(,"last_turn_ran":true)";
  if (run.unordered()) out += R"(,"unordered":true)";
  AppendMember("key_slash", run.key_slash(), out);
  if (!run.key_suffix().empty()) AppendMember("key_suffix", run.key_suffix(), out);
  if (run.restarts() > 0) absl::StrAppend(&out, R"(,"restarts":)", run.restarts());
  if (!run.round_prefix().empty()) AppendMember("round_prefix", run.round_prefix(), out);
  if (!run.undo().empty()) AppendMember("undo", run.undo(), out);
  if (!run.undoes().empty()) AppendMember("undoes", run.undoes(), out);
  if (!run.divergence().empty()) AppendMember("divergence", run.divergence(), out);
  return out + '}';
}

void AppendStepDetail(const v1::StepDetail& step, std::string& out) {
  if (!step.source().empty()) AppendMember("source", step.source(), out);
  if (!step.queue().empty()) AppendMember("queue", step.queue(), out);
  if (!step.catch_queue().empty()) AppendMember("catch_queue", step.catch_queue(), out);
  // A schedule's submit has no stage.
  const bool is_made = step.stage() != v1::STAGE_UNSPECIFIED;
  if (is_made && step.stage() != v1::STAGE_SETTLED) AppendMember("stage", Name(step.stage()), out);
  if (!step.task_queue().empty()) AppendMember("task_queue", step.task_queue(), out);
  if (is_made) absl::StrAppend(&out, R"(,"attempts":)", step.attempts());
  absl::StrAppend(&out, R"(,"max_attempts":)", step.max_attempts());
  AppendMember("lease", step.lease(), out);
  if (!step.last_failure().empty()) AppendMember("last_failure", step.last_failure(), out);
  if (step.has_stage_end_time()) AppendMember("stage_end_time", step.stage_end_time(), out);
  if (step.hold()) out += R"(,"hold":true)";
  if (step.has_attempt_timeout()) AppendMember("attempt_timeout", step.attempt_timeout(), out);
  if (step.has_backoff()) AppendMember("backoff", step.backoff(), out);
  if (step.has_max_backoff()) AppendMember("max_backoff", step.max_backoff(), out);
  if (step.awaited_count() > 0) absl::StrAppend(&out, R"(,"awaited_count":)", step.awaited_count());
  if (step.min_version() > 0) absl::StrAppend(&out, R"(,"min_version":)", step.min_version());
  AppendGroupAndSchedule(step, out);
  AppendUnlessZero("priority", step.priority(), out);
  if (step.has_run()) absl::StrAppend(&out, R"(,"run":)", RunJson(step.run()));
  if (step.has_input()) {
    out += R"(,"input":)";
    AppendValue(step.input(), KeepReference, out);
    if (step.input().has_blob()) AppendMember("input_type", ContentOf(step.input())->type, out);
  }
  AppendHistory(step, out);
}

// Writes the members PREFIXform and PREFIXsize, unless there is no value. A list has no size.
void AppendForm(const char* prefix, const v1::Value& value, std::string& out) {
  if (value.form_case() == v1::Value::FORM_NOT_SET) return;
  const auto& form = v1::Value::descriptor()->FindFieldByNumber(value.form_case())->name();
  absl::StrAppend(&out, ",\"", prefix, R"(form":")", form, "\"");
  const std::optional<ContentView> content = ContentOf(value);
  if (!content && !value.has_reference()) return;
  absl::StrAppend(&out, ",\"", prefix, R"(size":)",
                  content ? content->data.size() : value.reference().size());
}

void AppendScheduleDetail(const v1::ScheduleDetail& schedule, Forms forms, std::string& out) {
  if (!schedule.manual_run().empty()) AppendMember("manual_run", schedule.manual_run(), out);
  AppendUnlessZero("backfilled", schedule.backfilled(), out);
  // An abridged one has no more.
  if (!schedule.has_submit()) return;
  if (schedule.has_every()) {
    AppendMember("every", schedule.every(), out);
  } else {
    AppendMember("cron", schedule.cron(), out);
    AppendMember("zone", schedule.zone(), out);
  }
  AppendMember("overlap", Name(schedule.overlap()), out);
  AppendMember("catch_up", Name(schedule.catch_up()), out);
  if (schedule.has_jitter()) AppendMember("jitter", schedule.jitter(), out);
  if (schedule.paused()) out += R"(,"paused":true)";
  const auto append_time = [](std::string* to, const google::protobuf::Timestamp& time) {
    AppendString(api::FormatTime(FromMessage(time)), *to);
  };
  if (!schedule.next_times().empty()) {
    absl::StrAppend(&out, R"(,"next_times":[)",
                    absl::StrJoin(schedule.next_times(), ",", append_time), "]");
  }
  absl::StrAppend(&out, R"(,"runs":)", schedule.runs(), R"(,"skipped":)", schedule.skipped());
  if (!schedule.last_run().empty()) AppendMember("last_run", schedule.last_run(), out);
  AppendUnlessZero("waiting", schedule.waiting(), out);
  const auto append_skip = [&](std::string* to, const v1::Skip& skip) {
    append_time(&to->append(R"({"first":)"), skip.first());
    AppendMember("last", skip.last(), *to);
    AppendUnlessZero("count", skip.count(), *to);
    AppendMember("cause", Name(skip.cause()), *to);
    *to += '}';
  };
  if (!schedule.skips().empty()) {
    absl::StrAppend(&out, R"(,"skips":[)", absl::StrJoin(schedule.skips(), ",", append_skip), "]");
  }
  if (!schedule.problem().empty()) AppendMember("problem", schedule.problem(), out);
  if (schedule.has_run_timeout()) AppendMember("run_timeout", schedule.run_timeout(), out);
  std::string submit;
  AppendStepDetail(schedule.submit(), submit);
  if (forms == Forms::kNamed) AppendForm("input_", schedule.submit().input(), submit);
  absl::StrAppend(&out, R"(,"submit":{)", submit.substr(1), "}");
}

void AppendTopics(const v1::Promise& promise, std::string& out) {
  const auto append = [](std::string* to, const v1::Topic& topic) {
    absl::StrAppend(to, R"({"name":)", StringJson(topic.name()), R"(,"count":)", topic.count(),
                    R"(,"unread":)", topic.unread(), "}");
  };
  if (promise.topics().empty()) return;
  absl::StrAppend(&out, R"(,"topics":[)", absl::StrJoin(promise.topics(), ",", append), "]");
}

// All but its value, and with no closing brace.
void AppendItemHead(const v1::Item& item, std::string& out) {
  absl::StrAppend(&out, R"({"index":)", item.index());
  if (item.reset()) absl::StrAppend(&out, R"(,"reset":true,"reset_from":)", item.reset_from());
  if (!item.step().empty()) AppendMember("step", item.step(), out);
  if (item.attempt() != 0) absl::StrAppend(&out, R"(,"attempt":)", item.attempt());
  if (item.message()) out += R"(,"message":true)";
  if (!item.ask().empty()) AppendMember("ask", item.ask(), out);
  if (item.has_time()) AppendMember("time", item.time(), out);
}

void AppendPromise(const v1::Promise& promise, ReferenceReader read, Forms forms,
                   std::string& out) {
  out += R"({"id":)";
  AppendString(promise.id(), out);
  AppendMember("kind", Name(promise.kind()), out);
  AppendMember("state", Name(promise.state()), out);
  if (promise.state() != v1::STATE_PENDING) AppendSettlement(promise, read, out);
  if (forms == Forms::kNamed) {
    AppendForm("", promise.has_value() ? promise.value() : promise.reason(), out);
    AppendForm("input_", promise.step().input(), out);
  }
  AppendTags(promise.tags(), out);
  if (!promise.parent().empty()) AppendMember("parent", promise.parent(), out);
  if (promise.child_count() > 0) absl::StrAppend(&out, R"(,"child_count":)", promise.child_count());
  AppendTopics(promise, out);
  if (promise.has_join()) AppendJoinDetail(promise, out);
  if (promise.has_step()) AppendStepDetail(promise.step(), out);
  if (promise.has_schedule()) AppendScheduleDetail(promise.schedule(), forms, out);
  if (promise.has_heartbeat()) AppendMember("heartbeat", promise.heartbeat(), out);
  if (!promise.adopted().empty()) AppendMember("adopted", promise.adopted(), out);
  if (!promise.decided_by().empty()) AppendMember("decided_by", promise.decided_by(), out);
  if (promise.implicit()) out += R"(,"implicit":true)";
  if (promise.abridged()) out += R"(,"abridged":true)";
  if (promise.has_create_time()) AppendMember("create_time", promise.create_time(), out);
  if (promise.has_settle_time()) AppendMember("settle_time", promise.settle_time(), out);
  if (promise.has_deadline()) AppendMember("deadline", promise.deadline(), out);
  if (promise.has_fire_time()) AppendMember("fire_time", promise.fire_time(), out);
  out += '}';
}

void AppendEntry(const v1::Entry& entry, ReferenceReader read, Forms forms, std::string& out) {
  out += R"({"name":)";
  AppendString(entry.name(), out);
  if (entry.type() != v1::OPERATION_TYPE_UNSPECIFIED) AppendMember("type", Name(entry.type()), out);
  absl::StrAppend(&out, R"(,"place":)", entry.place(), R"(,"redo":)", entry.redo());
  if (entry.order() != 0) absl::StrAppend(&out, R"(,"order":)", entry.order());
  if (!entry.key().empty()) AppendMember("key", entry.key(), out);
  if (entry.attempt() != 0) absl::StrAppend(&out, R"(,"attempt":)", entry.attempt());
  if (entry.has_retry_time()) AppendMember("retry_time", entry.retry_time(), out);
  if (entry.set_aside()) out += R"(,"set_aside":true)";
  if (entry.needs_undo()) out += R"(,"needs_undo":true)";
  if (entry.former() != 0) absl::StrAppend(&out, R"(,"former":)", entry.former());
  if (entry.has_message()) {
    AppendItemHead(entry.message(), out.append(R"(,"message":)"));
    out += '}';
  }
  if (entry.holds_run()) out += R"(,"holds_run":true)";
  if (entry.after_failure()) out += R"(,"after_failure":true)";
  if (!entry.error().name().empty()) AppendMember("error_name", entry.error().name(), out);
  if (!entry.error().code().empty()) AppendMember("error_code", entry.error().code(), out);
  AppendHistory(entry, out);
  out += R"(,"promise":)";
  AppendPromise(entry.promise(), read, forms, out);
  out += '}';
}

std::string TallyJson(const v1::Tally& tally) {
  return absl::StrCat(R"({"count":)", tally.count(), R"(,"ids":)", StringsJson(tally.ids()), "}");
}

std::string SurveyJson(const v1::Survey& survey) {
  return absl::StrCat(R"({"ends":)", TallyJson(survey.ends()), R"(,"held":)",
                      TallyJson(survey.held()), R"(,"held_below":)", TallyJson(survey.held_below()),
                      R"(,"queues":)", QueuesJson(survey.queues()),
                      survey.omits_queues() ? R"(,"omits_queues":true)" : "",
                      survey.truncated() ? R"(,"truncated":true)" : "",
                      survey.leaves_scope() ? R"(,"leaves_scope":true)" : "", "}");
}

std::string FollowersJson(const v1::Followers& followers) {
  return absl::StrCat(R"({"rejected":)", followers.rejected(), R"(,"fulfilled":)",
                      followers.fulfilled(), R"(,"queued":)", followers.queued(), "}");
}

}  // namespace

std::string StringJson(std::string_view text) {
  std::string out;
  AppendString(text, out);
  return out;
}

std::string ValueJson(const v1::Value& value, ReferenceReader read) {
  std::string out;
  AppendValue(value, read, out);
  return out;
}

std::string ValuePageJson(const v1::ReadValueResponse& page, Forms forms) {
  std::vector<std::uint64_t> references;
  const auto note = [&](std::uint64_t revision) {
    references.push_back(revision);
    return KeepReference(revision);
  };
  const v1::Value& value = page.value();
  std::string out = R"({"value":)";
  AppendValue(value, note, out);
  if (forms == Forms::kNamed) {
    AppendForm("", value, out);
    if (value.has_blob()) AppendMember("type", ContentOf(value)->type, out);
    absl::StrAppend(&out, R"(,"references":[)", absl::StrJoin(references, ","), "]");
  }
  if (!page.next_page_token().empty()) AppendMember("next_page_token", page.next_page_token(), out);
  return out + '}';
}

std::string PromiseJson(const v1::Promise& promise, ReferenceReader read, Forms forms) {
  std::string out;
  AppendPromise(promise, read, forms, out);
  return out;
}

std::string AnswerJson(v1::WriteResult result, const v1::Promise& promise, ReferenceReader read,
                       Forms forms) {
  std::string out = "{";
  if (result != v1::WRITE_RESULT_UNSPECIFIED) {
    absl::StrAppend(&out, R"("result":)", StringJson(Name(result)), ",");
  }
  out += R"("promise":)";
  AppendPromise(promise, read, forms, out);
  out += '}';
  return out;
}

std::string AnswerJson(const v1::Answer& answer, ReferenceReader read, Forms forms) {
  if (answer.has_affected()) return AffectedJson(answer.affected());
  if (answer.has_promise()) return AnswerJson(answer.result(), answer.promise(), read, forms);
  if (answer.has_item()) {
    std::string out =
        absl::StrCat(R"({"result":)", StringJson(Name(answer.result())), R"(,"item":)");
    AppendItemHead(answer.item(), out);
    return out + "}}";
  }
  if (answer.has_journal() && answer.result() == v1::WRITE_RESULT_UNSPECIFIED) {
    return R"({"journal":)" + JournalJson(answer.journal(), read, forms) + "}";
  }
  return absl::StrCat(
      R"({"result":)", StringJson(Name(answer.result())),
      answer.has_journal() ? R"(,"journal":)" + JournalJson(answer.journal(), read, forms) : "",
      answer.has_queue() ? R"(,"queue":)" + QueueJson(answer.queue()) : "", "}");
}

std::string AffectedJson(const v1::Affected& affected) {
  const auto append = [](std::string* out, const v1::Skipped& skipped) {
    absl::StrAppend(out, R"({"id":)", StringJson(skipped.id()), R"(,"reason":)",
                    StringJson(Name(skipped.reason())), "}");
  };
  return absl::StrCat(
      R"({"count":)", affected.count(), R"(,"skipped_count":)", affected.skipped_count(),
      R"(,"skipped":[)", absl::StrJoin(affected.skipped(), ",", append), "]",
      affected.has_followers() ? R"(,"followers":)" + FollowersJson(affected.followers()) : "",
      "}");
}

std::string QueueJson(const v1::Queue& queue) {
  std::string out =
      absl::StrCat(R"({"name":)", StringJson(queue.name()), R"(,"queued":)", queue.queued(),
                   R"(,"leased":)", queue.leased(), R"(,"backing_off":)", queue.backing_off(),
                   R"(,"idle_workers":)", queue.idle_workers());
  AppendUnlessZero("held", queue.held(), out);
  AppendUnlessZero("delayed", queue.delayed(), out);
  AppendUnlessZero("suspended", queue.suspended(), out);
  if (queue.paused()) out += R"(,"paused":true)";
  AppendUnlessZero("concurrency", queue.concurrency(), out);
  if (queue.has_rate()) AppendMember("rate", FormatRate(queue.rate()), out);
  AppendUnlessZero("group_concurrency", queue.group_concurrency(), out);
  if (queue.has_group_rate()) AppendMember("group_rate", FormatRate(queue.group_rate()), out);
  AppendUnlessZero("group_runs", queue.group_runs(), out);
  AppendUnlessZero("group_count", queue.group_count(), out);
  if (queue.limit() != v1::LIMIT_UNSPECIFIED) AppendMember("limit", Name(queue.limit()), out);
  const auto append_group = [](std::string* to, const v1::QueueGroup& group) {
    absl::StrAppend(to, R"({"name":)", StringJson(group.name()), R"(,"tasks":)", group.tasks(),
                    R"(,"queued":)", group.queued(), R"(,"leased":)", group.leased(), R"(,"runs":)",
                    group.runs());
    if (group.limit() != v1::LIMIT_UNSPECIFIED) AppendMember("limit", Name(group.limit()), *to);
    *to += '}';
  };
  if (!queue.groups().empty()) {
    absl::StrAppend(&out, R"(,"groups":[)", absl::StrJoin(queue.groups(), ",", append_group), "]");
  }
  const auto append_version = [](std::string* to, const v1::QueueVersion& each) {
    absl::StrAppend(to, R"({"version":)", each.version(), R"(,"runs":)", each.runs(),
                    R"(,"has_worker":)", each.has_worker() ? "true" : "false", "}");
  };
  if (!queue.versions().empty()) {
    absl::StrAppend(&out, R"(,"versions":[)", absl::StrJoin(queue.versions(), ",", append_version),
                    "]");
  }
  return out + '}';
}

std::string QueuesJson(const google::protobuf::RepeatedPtrField<v1::Queue>& queues) {
  const auto append = [](std::string* out, const v1::Queue& queue) { *out += QueueJson(queue); };
  return absl::StrCat("[", absl::StrJoin(queues, ",", append), "]");
}

std::string TaskJson(const v1::Task& task, ReferenceReader read) {
  std::string out = absl::StrCat(R"({"id":)", StringJson(task.id()), R"(,"lease_token":)",
                                 task.lease_token(), R"(,"attempt":)", task.attempt());
  AppendMember("lease", task.lease(), out);
  if (task.has_time_left()) AppendMember("time_left", task.time_left(), out);
  const v1::Outcome& input = task.input();
  const bool fulfilled = input.state() == v1::STATE_FULFILLED;
  const v1::Value& value = fulfilled ? input.value() : input.reason();
  AppendMember("state", Name(input.state()), out);
  out += R"(,"input":)";
  AppendValue(value, read, out);
  if (value.has_blob()) AppendMember("input_type", ContentOf(value)->type, out);
  if (!fulfilled) {
    AppendMember("cause", Name(input.cause()), out);
    AppendMember("origin", input.origin(), out);
  }
  if (!task.source().empty()) AppendMember("source", task.source(), out);
  if (!task.decided_by().empty()) AppendMember("decided_by", task.decided_by(), out);
  if (!task.parent().empty()) AppendMember("parent", task.parent(), out);
  const v1::TraceContext& trace = task.trace();
  if (task.has_trace()) AppendMember("traceparent", trace.traceparent(), out);
  if (!trace.tracestate().empty()) AppendMember("tracestate", trace.tracestate(), out);
  AppendTags(task.tags(), out);
  AppendGroupAndSchedule(task, out);
  if (task.test_clock()) out += R"(,"test_clock":true)";
  if (task.has_run()) absl::StrAppend(&out, R"(,"run":)", RunJson(task.run()));
  return out + '}';
}

std::string JournalJson(const v1::Journal& journal, ReferenceReader read, Forms forms) {
  const auto append_event = [](std::string* out, const v1::Event& event) {
    absl::StrAppend(out, R"({"name":)", StringJson(event.name()));
    if (event.begins() != v1::OPERATION_TYPE_UNSPECIFIED)
      AppendMember("begins", Name(event.begins()), *out);
    *out += '}';
  };
  const auto append_entry = [&](std::string* out, const v1::Entry& entry) {
    AppendEntry(entry, read, forms, *out);
  };
  std::string out =
      absl::StrCat(R"({"run":)", RunJson(journal.run()), R"(,"events":[)",
                   absl::StrJoin(journal.events(), ",", append_event), R"(],"entries":[)",
                   absl::StrJoin(journal.entries(), ",", append_entry), R"(],"revision":)",
                   journal.revision(), R"(,"previous_revision":)", journal.previous_revision());
  if (journal.verdict() != v1::VERDICT_UNSPECIFIED)
    AppendMember("verdict", Name(journal.verdict()), out);
  if (!journal.detail().empty()) AppendMember("detail", journal.detail(), out);
  if (journal.has_task()) absl::StrAppend(&out, R"(,"task":)", TaskJson(journal.task(), read));
  if (!journal.next_page_token().empty())
    AppendMember("next_page_token", journal.next_page_token(), out);
  return out + '}';
}

std::string ItemJson(const v1::Item& item, ReferenceReader read, Forms forms) {
  std::string out;
  AppendItemHead(item, out);
  if (item.reset()) return out + '}';
  const v1::Value& value = item.value();
  AppendValue(value, read, out.append(R"(,"value":)"));
  const v1::Value* whole = value.has_reference() ? read(value.reference().revision()) : &value;
  if (whole != nullptr && whole->has_blob()) AppendMember("type", ContentOf(*whole)->type, out);
  if (forms == Forms::kNamed) AppendForm("", value, out);
  return out + '}';
}

std::string TopicPageJson(const v1::TopicPage& page, ReferenceReader read, Forms forms) {
  const auto append = [&](std::string* out, const v1::Item& item) {
    *out += ItemJson(item, read, forms);
  };
  std::string out = absl::StrCat(R"({"items":[)", absl::StrJoin(page.items(), ",", append),
                                 R"(],"next":)", page.next());
  AppendMember("cursor", page.cursor(), out);
  if (page.has_promise()) AppendPromise(page.promise(), read, forms, out.append(R"(,"promise":)"));
  return out + '}';
}

std::string CallbackUrlJson(std::string_view url) { return R"({"url":)" + StringJson(url) + "}"; }

std::string ExplanationJson(const v1::ExplainResponse& explanation) {
  const auto append = [](std::string* out, const v1::ExplainNode& node) {
    absl::StrAppend(out, R"({"promise":)", PromiseJson(node.promise(), KeepReference),
                    R"(,"sources":[)", absl::StrJoin(node.sources(), ","), "]");
    if (node.limit() != v1::LIMIT_UNSPECIFIED) AppendMember("limit", Name(node.limit()), *out);
    *out += '}';
  };
  return absl::StrCat(
      R"({"nodes":[)", absl::StrJoin(explanation.nodes(), ",", append), R"(],"truncated":)",
      explanation.truncated() ? "true" : "false",
      explanation.leaves_scope() ? R"(,"leaves_scope":true)" : "", R"(,"queues":)",
      QueuesJson(explanation.queues()),
      explanation.has_survey() ? R"(,"survey":)" + SurveyJson(explanation.survey()) : "", "}");
}

std::string StatusJson(const v1::StatusResponse& status, std::string_view namespace_name) {
  std::string test_time;
  if (status.has_test_time()) AppendMember("test_time", status.test_time(), test_time);
  return absl::StrCat(
      R"({"version":)", StringJson(status.version()), R"(,"store":)", StringJson(status.store()),
      R"(,"namespace":)", StringJson(namespace_name), R"(,"revision":)", status.revision(),
      R"(,"oldest_revision":)", status.oldest_revision(), R"(,"pending":)", status.pending(),
      R"(,"total_pending":)", status.total_pending(), R"(,"streams":)", status.streams(),
      R"(,"waits":)", status.waits(), R"(,"queues":)", QueuesJson(status.queues()),
      R"(,"namespaces":)", StringsJson(status.namespaces()),
      status.confined() ? R"(,"confined":true)" : "", test_time,
      status.not_ready().empty() ? "" : R"(,"not_ready":)" + StringJson(status.not_ready()), "}");
}

std::string ErrorJson(const absl::Status& status) {
  const std::string message(status.message());
  return absl::StrCat(R"({"error":{"code":")", absl::StatusCodeToString(status.code()),
                      R"(","message":)", StringJson(IsUtf8(message) ? message : Printable(message)),
                      "}}");
}

}  // namespace promised::api
