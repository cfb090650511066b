#compdef promised promisectl
# Commands and flags are read from the programs' own help.

local program=$words[1] command each listed
local -a commands names flags before
before=(${words[2,CURRENT-1]})
if (( ${before[(Ie)--]} )); then
  _default
  return
fi

commands=(${(f)"$($program --help 2>/dev/null | sed -n '/^Commands:/,/^$/s/^  \([a-z-]*\)  */\1:/p')"})
names=(${commands%%:*})
for each in $before; do
  if (( ${names[(Ie)$each]} )); then
    command=$each
    break
  fi
done

case $words[CURRENT-1] in
  --state) compadd pending fulfilled rejected ;;
  --cause) compadd rejected timeout cancelled cycle aggregate abandoned ;;
  --kind) compadd deferred timer all race any all-settled some then catch finally submit take schedule ;;
  --stage) compadd awaiting-source queued leased backing-off held delayed suspended adopting settled ;;
  --sort) compadd id newest oldest ;;
  --retry-on) compadd signal any ;;
  queue) compadd list pause resume set ;;
  schedule) compadd set times list pause resume run backfill clear ;;
  --overlap) compadd skip wait allow replace ;;
  --catch-up) compadd latest all none ;;
  namespace) compadd list delete ;;
  --format) compadd text dot mermaid ;;
  --type | --input-type) compadd json text bytes ;;
  --rights) _values -s , right read create settle work monitor admin ;;
  --log-format) compadd logfmt json ;;
  *)
    if [[ $PREFIX == -* ]]; then
      listed=$($program $command --help 2>/dev/null |
        sed -E -n -e 's/^ {2,10}(-., *)?(--[a-z-]+).*  (.*)/\2:\3/p' -e 's/^ {2,10}(--[a-z-]+).*/\1/p')
      flags=(${(f)listed})
      _describe flag flags
    else
      { [[ -z $command ]] && _describe command commands } || _files
    fi
    ;;
esac
