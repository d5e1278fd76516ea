namespace IrsFl.Testbed.Formats;

/// <summary>Picks the traces of an element profile from analyser files, so that all are of the same thing.</summary>
internal static class TraceImport
{
    /// <summary>There is no parameter, one for all files, or one for each.</summary>
    public static Trace[] ReadStates(IReadOnlyList<string> paths, IReadOnlyList<string> parameters)
    {
        if (parameters.Count > 1 && parameters.Count != paths.Count)
        {
            throw new InvalidInputException(Invariant($"Give --parameter once, or once for each of the {paths.Count} files."));
        }

        string? ParameterOf(int state) => parameters.ElementAtOrDefault(parameters.Count > 1 ? state : 0);
        Trace[] states = [.. paths.Select((path, state) => Trace.Read(path, ParameterOf(state)))];
        Trace[] unlike = [.. states.Where(state => Trace.IsSParameter(state.Name)).DistinctBy(state => state.Name)];
        if (parameters is [] && unlike is [var one, var other, ..])
        {
            throw new InvalidInputException(
                $"{one.Source} gives {one.Name}, and {other.Source} {other.Name}. Name the trace with --parameter, "
                    + "once or for each file."
            );
        }

        return states;
    }

    /// <summary>
    /// The trace that is asked for; else the one that the states are, or the file's only one if it can stand for theirs.
    /// </summary>
    public static Trace ReadReference(string path, string? parameter, IReadOnlyList<Trace> states)
    {
        string[] stateNames = [.. states.Select(state => state.Name).Where(name => name != "").Distinct()];
        return Trace.ReadChosen(path, names =>
        {
            if (parameter is not null)
            {
                return parameter;
            }

            if (stateNames is [var common] && names.Contains(common))
            {
                return common;
            }

            var parameters = stateNames.Where(Trace.IsSParameter);
            var isAnotherParameter = Trace.IsSParameter(names[0]) && parameters.Any(name => name != names[0]);
            return names is [var only] && !isAnotherParameter
                ? only
                : throw new InvalidInputException(
                    $"{path}: which trace is the reference? Choose with --reference-parameter from: {Trace.List(names)}."
                );
        });
    }
}
