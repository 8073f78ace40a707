# Completion for loris(1). The program knows its commands, and this asks it.

_loris() {
	local line=${COMP_LINE:0:COMP_POINT} words answer
	# COMP_WORDS is split at = and : too. Without -r, an escaped space stays in its word.
	# shellcheck disable=SC2162
	read -a words <<<"$line"
	[[ $line == *[^\\][[:space:]] ]] && words+=("")
	mapfile -t answer < <("${words[0]/#\~/$HOME}" __complete "${words[@]:1}" 2>/dev/null)
	case ${answer[0]-} in
	files) compopt -o default ;;
	folders) compopt -o dirnames ;;
	esac
	answer=("${answer[@]:1}")
	COMPREPLY=("${answer[@]%%$'\t'*}")
	[[ ${COMPREPLY[0]-} == */ ]] && compopt -o nospace
	return 0
}

complete -F _loris loris
