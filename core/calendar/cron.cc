#include "core/calendar/cron.h"

#include <algorithm>
#include <array>
#include <span>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "core/checks/status_macros.h"

namespace promised::calendar {
namespace {

constexpr std::size_t kMostBytes = 512;
constexpr int kLastOfMonth = 6;
// The calendar repeats itself after this many years.
constexpr int kCycleYears = 400;

constexpr std::array kMonthNames = {"january",   "february", "march",    "april",
                                    "may",       "june",     "july",     "august",
                                    "september", "october",  "november", "december"};
constexpr std::array kDayNames = {"sunday",   "monday", "tuesday", "wednesday",
                                  "thursday", "friday", "saturday"};
constexpr std::array<std::pair<const char*, const char*>, 7> kWords = {{{"@yearly", "0 0 1 1 *"},
                                                                        {"@annually", "0 0 1 1 *"},
                                                                        {"@monthly", "0 0 1 * *"},
                                                                        {"@weekly", "0 0 * * 0"},
                                                                        {"@daily", "0 0 * * *"},
                                                                        {"@midnight", "0 0 * * *"},
                                                                        {"@hourly", "0 * * * *"}}};

struct Field {
  const char* name;
  int least;
  int most;
  std::span<const char* const> words;  // The names of its values, from `least` on.
};

constexpr Field kMinute{"minute", 0, 59, {}};
constexpr Field kHour{"hour", 0, 23, {}};
constexpr Field kDay{"day of month", 1, 31, {}};
constexpr Field kMonth{"month", 1, 12, kMonthNames};
constexpr Field kWeekday{"weekday", 0, 7, kDayNames};

std::string Quoted(const std::string& text) { return "\"" + absl::CHexEscape(text) + "\""; }

template <typename... Pieces>
absl::Status Wrong(const Field& field, const Pieces&... pieces) {
  return absl::InvalidArgumentError(absl::StrCat("cron: the ", field.name, " ", pieces...));
}

std::optional<int> NumberIn(const std::string& text) {
  int number = 0;
  if (!std::ranges::all_of(text, absl::ascii_isdigit) || !absl::SimpleAtoi(text, &number)) {
    return std::nullopt;
  }
  return number;
}

absl::StatusOr<int> ReadValue(const Field& field, const std::string& text) {
  for (std::size_t i = 0; i < field.words.size(); ++i) {
    if (text.size() >= 3 && absl::StartsWith(field.words[i], text)) {
      return field.least + static_cast<int>(i);
    }
  }
  const std::optional<int> number = NumberIn(text);
  if (number && *number >= field.least && *number <= field.most) return *number;
  return Wrong(field, Quoted(text), " is not a number from ", field.least, " to ", field.most,
               field.words.empty() ? "" : absl::StrCat(", or a name such as ", field.words[1]));
}

// Reads "*", "5", "5-20", or any of those with a step, as in "*/15".
absl::Status ReadRange(const Field& field, const std::string& item, std::bitset<64>& out) {
  const std::vector<std::string> parts = absl::StrSplit(item, absl::MaxSplits('/', 1));
  const int step = parts.size() == 1 ? 1 : NumberIn(parts[1]).value_or(0);
  if (step < 1 || step > field.most + 1) {
    return Wrong(field, Quoted(item), " needs a step from 1 to ", field.most,
                 "; for a longer interval, use `every`");
  }
  int first = field.least;
  int last = field.most;
  if (parts[0] != "*") {
    const std::vector<std::string> ends = absl::StrSplit(parts[0], absl::MaxSplits('-', 1));
    PROMISED_ASSIGN_OR_RETURN(first, ReadValue(field, ends[0]));
    if (parts.size() == 1 || ends.size() == 2) {
      PROMISED_ASSIGN_OR_RETURN(last, ReadValue(field, ends.back()));
    }
  }
  if (&field == &kWeekday && last == 0 && first > 0) last = 7;
  if (last < first) {
    return Wrong(field, Quoted(item), " runs backwards; write it as two ranges, with a comma");
  }
  for (int value = first; value <= last; value += step) out.set(value);
  return absl::OkStatus();
}

// Sunday is 0.
int WeekdayOf(absl::CivilDay day) { return (static_cast<int>(absl::GetWeekday(day)) + 1) % 7; }

}  // namespace

// Fills a Cron from its five fields, which are in lower case.
class CronReader {
 public:
  explicit CronReader(Cron& cron) : cron_(cron) {}

  absl::Status Read(const std::vector<std::string>& fields) {
    PROMISED_RETURN_IF_ERROR(ReadList(kMinute, fields[0], cron_.minutes_));
    PROMISED_RETURN_IF_ERROR(ReadList(kHour, fields[1], cron_.hours_));
    PROMISED_RETURN_IF_ERROR(ReadList(kDay, fields[2], cron_.days_));
    PROMISED_RETURN_IF_ERROR(ReadList(kMonth, fields[3], cron_.months_));
    PROMISED_RETURN_IF_ERROR(ReadList(kWeekday, fields[4], cron_.weekdays_));
    if (cron_.weekdays_[7]) cron_.weekdays_.set(0);
    cron_.follows_wall_clock_ = fields[0].starts_with('*') || fields[1].starts_with('*');
    cron_.either_day_ = !fields[2].starts_with('*') && !fields[4].starts_with('*');

    // A day that never comes is a mistake even if the weekday would make up for it.
    Cron days_alone = cron_;
    days_alone.weekdays_.set();
    days_alone.either_day_ = false;
    if (!days_alone.FirstFrom({})) {
      return Wrong(kDay, Quoted(fields[2]), " never comes in the month ", Quoted(fields[3]));
    }
    if (cron_.FirstFrom({})) return absl::OkStatus();
    return Wrong(kWeekday, Quoted(fields[4]), " never comes on the day of month ",
                 Quoted(fields[2]));
  }

 private:
  absl::Status ReadList(const Field& field, const std::string& list, std::bitset<64>& out) {
    const std::vector<std::string> items = absl::StrSplit(list, ',');
    if (std::ranges::count(items, "") > 0) {
      return Wrong(field, Quoted(list), " has an empty item; write a list with no spaces, as 9,17");
    }
    for (const std::string& item : items) {
      if (&field == &kDay && (item == "l" || item == "lw")) {
        (item == "l" ? cron_.last_day_ : cron_.last_working_day_) = true;
      } else if (&field == &kWeekday && (item.ends_with('l') || absl::StrContains(item, '#'))) {
        PROMISED_RETURN_IF_ERROR(ReadNthWeekday(item));
      } else {
        PROMISED_RETURN_IF_ERROR(ReadRange(field, item, out));
      }
    }
    return absl::OkStatus();
  }

  // Reads "5#2", the second Friday of the month, or "5l", its last.
  absl::Status ReadNthWeekday(const std::string& item) {
    const std::size_t mark = std::min(item.find('#'), item.size() - 1);
    const bool is_last = item[mark] == 'l';
    const int nth = is_last ? kLastOfMonth : NumberIn(item.substr(mark + 1)).value_or(0);
    if (mark == 0 || (!is_last && (nth < 1 || nth > 5))) {
      return Wrong(kWeekday, Quoted(item),
                   " is not like 5#2, the month's second Friday, or 5L, its last");
    }
    PROMISED_ASSIGN_OR_RETURN(const int weekday, ReadValue(kWeekday, item.substr(0, mark)));
    cron_.weekdays_.set(8 * nth + weekday % 7);
    return absl::OkStatus();
  }

  Cron& cron_;
};

absl::StatusOr<Cron> Cron::Parse(std::string_view expression) {
  if (expression.size() > kMostBytes) {
    return absl::InvalidArgumentError(absl::StrCat("cron: the expression has ", expression.size(),
                                                   " bytes; the limit is ", kMostBytes));
  }
  Cron cron;
  // A word processor or a web page may have put in a space that does not break, or a dash.
  const std::string spaced =
      absl::StrReplaceAll(std::string(expression), {{"\u00a0", " "}, {"\u2013", "-"}});
  std::vector<std::string> fields =
      absl::StrSplit(spaced, absl::ByAnyChar(" \t\r\n"), absl::SkipEmpty());
  if (!fields.empty() && (absl::StartsWithIgnoreCase(fields[0], "CRON_TZ=") ||
                          absl::StartsWithIgnoreCase(fields[0], "TZ="))) {
    cron.zone_ = fields[0].substr(fields[0].find('=') + 1);
    if (cron.zone_.empty()) return absl::InvalidArgumentError("cron: CRON_TZ= names no zone");
    fields.erase(fields.begin());
  }
  cron.text_ = absl::StrJoin(fields, " ");
  if (cron.text_.starts_with('@')) {
    const auto* word = std::ranges::find_if(
        kWords, [&](const auto& known) { return absl::EqualsIgnoreCase(known.first, cron.text_); });
    if (word == kWords.end()) {
      return absl::InvalidArgumentError(
          "cron: " + Quoted(cron.text_) +
          " is not @hourly, @daily, @weekly, @monthly or @yearly; for an interval, use `every`");
    }
    fields = absl::StrSplit(word->second, ' ');
  }
  if (fields.size() == 6) {
    return absl::InvalidArgumentError(
        "cron: six fields are ambiguous, since the extra one may be the second or the year; give "
        "five, with no space inside a list and no zone or command after them, or use `every` for "
        "an interval of seconds");
  }
  if (fields.size() != 5) {
    return absl::InvalidArgumentError(
        absl::StrCat("cron: ", Quoted(cron.text_), " has ", fields.size(),
                     fields.size() == 1 ? " field" : " fields",
                     "; give five: the minute, hour, day of month, month and weekday"));
  }
  for (std::string& field : fields) field = field == "?" ? "*" : absl::AsciiStrToLower(field);
  PROMISED_RETURN_IF_ERROR(CronReader(cron).Read(fields));
  return cron;
}

bool Cron::HasDay(absl::CivilDay day) const {
  const int weekday = WeekdayOf(day);
  const auto left = absl::CivilDay(absl::CivilMonth(day) + 1) - day - 1;
  const bool ends_work = weekday == 5 ? left <= 2 : left == 0 && weekday % 6 != 0;
  const bool by_date =
      days_[day.day()] || (last_day_ && left == 0) || (last_working_day_ && ends_work);
  const bool by_weekday = weekdays_[weekday] || weekdays_[8 * ((day.day() + 6) / 7) + weekday] ||
                          (left < 7 && weekdays_[8 * kLastOfMonth + weekday]);
  return either_day_ ? by_date || by_weekday : by_date && by_weekday;
}

std::optional<absl::CivilMinute> Cron::FirstFrom(absl::CivilMinute start) const {
  for (absl::CivilMinute at = start; at.year() <= start.year() + kCycleYears;) {
    if (!months_[at.month()]) {
      at = absl::CivilMonth(at) + 1;
    } else if (!HasDay(absl::CivilDay(at))) {
      at = absl::CivilDay(at) + 1;
    } else {
      for (int hour = at.hour(), minute = at.minute(); hour < 24; ++hour, minute = 0) {
        for (; hours_[hour] && minute < 60; ++minute) {
          if (minutes_[minute])
            return absl::CivilMinute(at.year(), at.month(), at.day(), hour, minute);
        }
      }
      at = absl::CivilDay(at) + 1;
    }
  }
  return std::nullopt;
}

}  // namespace promised::calendar
