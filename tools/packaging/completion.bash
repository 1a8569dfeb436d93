# shellcheck shell=bash
# Bash completion for spinnaker, spin-cli, spin-admin and spin-bench. It reads each command's own
# --help, so it knows whatever the installed program does.

# Adds the flags of the command in `path` to `takes`, and makes `commands` its subcommands.
_spinnaker_learn() {
  local line section=
  commands=()
  while IFS= read -r line; do
    if [[ $line =~ ^([A-Z][a-z]+):$ ]]; then
      section=${BASH_REMATCH[1]}
    elif [[ $section == Subcommands && $line =~ ^\ \ ([a-z][a-z-]*) ]]; then
      commands+=("${BASH_REMATCH[1]}")
    elif [[ $section == Options && $line =~ ^\ \ (-h,)?(--[a-z0-9-]+)(\ ([^ ]+))? ]]; then
      takes[${BASH_REMATCH[2]}]=${BASH_REMATCH[4]}
    fi
  done < <("${path[@]}" --help 2>/dev/null)
}

_spinnaker() {
  local -A takes=() # Each flag, with what --help calls its value.
  local path=("${1/#\~\//$HOME/}") commands=() choices=() word flag='' i
  _spinnaker_learn
  for ((i = 1; i < COMP_CWORD; i++)); do
    word=${COMP_WORDS[i]}
    if [[ $word == -- ]]; then
      return
    elif [[ -n $flag ]]; then
      [[ $word == = ]] || flag=
    elif [[ $word == --?* && -n ${takes[$word]-} ]]; then
      flag=$word
    elif [[ -n $word && " ${commands[*]} " == *" $word "* ]]; then
      path+=("$word")
      _spinnaker_learn
    fi
  done

  if [[ -n $flag ]]; then
    [[ ${takes[$flag]} != *\|* ]] || IFS='|' read -ra choices <<<"${takes[$flag]}"
  elif [[ $2 == -* ]]; then
    choices=("${!takes[@]}")
  else
    choices=("${commands[@]}")
  fi
  # With nothing to offer, bash goes on to file names.
  mapfile -t COMPREPLY < <(compgen -W "${choices[*]}" -- "$2")
}

complete -o default -F _spinnaker spinnaker spin-cli spin-admin spin-bench
