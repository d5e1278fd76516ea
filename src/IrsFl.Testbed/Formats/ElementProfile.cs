using System.Numerics;

namespace IrsFl.Testbed.Formats;

/// <summary>An element's reflection over frequency, one trace per state, all on the same frequencies.</summary>
internal sealed record ElementProfile(string Origin, IReadOnlyList<Trace> States)
{
    private const string Format = "irsfl-elements/1";
    private const string NotJson = "not an element profile, which is JSON. 'irsfl elements import' makes one from analyser files";
    private const int MaxStates = 256;
    private const double IdealUpperHz = 1e13;

    private sealed record Stored(string Format, JsonTensor FrequenciesHz, JsonTensor States, string Origin = "");

    public static bool IsBuiltIn(string name) => name is "opensourceris" or "ideal" || IdealBits(name) is not null;

    /// <summary>A built-in profile (opensourceris, ideal, ideal-2bit to ideal-8bit) or a file.</summary>
    public static ElementProfile Load(string nameOrPath)
    {
        if (IdealBits(nameOrPath) is { } bits)
        {
            return Ideal(nameOrPath, 1 << bits);
        }

        var stored = IsBuiltIn(nameOrPath)
            ? JsonFile.Parse<Stored>(EmbeddedFiles.Read($"profiles/{nameOrPath}.json"), nameOrPath, Format)
            : JsonFile.ReadCheckingKeys<Stored>(nameOrPath, [Format], limitMebibytes: 256, NotJson);
        var frequenciesHz = stored.FrequenciesHz.AsArray($"{nameOrPath}: frequenciesHz").AsReal("a list", -1);
        var values = stored.States.AsComplex($"{nameOrPath}: states", "states x frequencies", -1, frequenciesHz.Length);
        if (
            frequenciesHz is []
            || frequenciesHz[0] < 0
            || frequenciesHz.Zip(frequenciesHz.Skip(1)).Any(pair => pair.First >= pair.Second)
        )
        {
            throw new InvalidInputException($"{nameOrPath}: frequenciesHz must rise, from 0 or more.");
        }

        CheckStateCount(stored.States.Shape[0], nameOrPath);
        var source = $"The element profile {nameOrPath}";
        var states = values.Chunk(frequenciesHz.Length).Select(state => new Trace(source, frequenciesHz, state));
        return new ElementProfile(stored.Origin, [.. states]);
    }

    /// <summary>
    /// Puts measured states on the frequencies that they all cover, each divided by the reference if there is one.
    /// </summary>
    public static ElementProfile FromTraces(IReadOnlyList<Trace> states, Trace? reference, string origin)
    {
        CheckStateCount(states.Count, "The import");
        Trace[] all = reference is null ? [.. states] : [.. states, reference];
        var startsLast = all.MaxBy(trace => trace.FrequenciesHz[0])!;
        var endsFirst = all.MinBy(trace => trace.FrequenciesHz[^1])!;
        double[] frequenciesHz =
        [
            .. all.SelectMany(trace => trace.FrequenciesHz)
                .Where(hertz => hertz >= startsLast.FrequenciesHz[0] && hertz <= endsFirst.FrequenciesHz[^1])
                .DistinctBy(hertz => Math.Round(hertz, 2))
                .Order(),
        ];
        if (frequenciesHz is [])
        {
            throw new InvalidInputException(
                $"{endsFirst.Source} ends below the frequency at which {startsLast.Source} starts: they have no band in common."
            );
        }

        return new ElementProfile(origin, [.. states.Select(state => Normalised(state, reference, frequenciesHz))]);
    }

    public void Save(string path)
    {
        var frequenciesHz = States[0].FrequenciesHz;
        var states = JsonTensor.Of([.. States.SelectMany(state => state.Values)], States.Count, frequenciesHz.Length);
        JsonFile.Write(path, new Stored(Format, new JsonTensor([frequenciesHz.Length], frequenciesHz), states, Origin));
    }

    private static ElementProfile Ideal(string name, int stateCount)
    {
        var reflections = Enumerable.Range(0, stateCount).Select(state => Units.Phasor(Math.Tau * state / stateCount));
        var states = reflections.Select(reflection => new Trace(name, [0, IdealUpperHz], [reflection, reflection]));
        return new ElementProfile("Evenly spaced phases without loss.", [.. states]);
    }

    private static Trace Normalised(Trace state, Trace? reference, double[] frequenciesHz)
    {
        var values = Array.ConvertAll(frequenciesHz, hertz => state.At(hertz) / (reference?.At(hertz) ?? 1));
        var bad = Array.FindIndex(values, value => !Complex.IsFinite(value));
        return bad < 0
            ? new Trace(state.Source, frequenciesHz, values)
            : throw new InvalidInputException(
                Invariant($"{state.Source}: the reflection at {frequenciesHz[bad]} Hz is not finite; is the reference 0 there?")
            );
    }

    private static int? IdealBits(string name) =>
        name is ['i', 'd', 'e', 'a', 'l', '-', >= '1' and <= '8' and var bits, 'b', 'i', 't'] ? bits - '0' : null;

    private static void CheckStateCount(int count, string source)
    {
        if (count is < 2 or > MaxStates)
        {
            throw new InvalidInputException(Invariant($"{source} has {count} states; an element needs 2 to {MaxStates}."));
        }
    }
}
