using System.Numerics;

namespace IrsFl.Testbed.Formats;

/// <summary>An element's reflection over frequency, one trace per state, all on the same frequencies.</summary>
internal sealed record ElementProfile(string Origin, IReadOnlyList<Trace> States)
{
    private const string Format = "irsfl-elements/1";
    private const int MaxStates = 256;
    private const double IdealUpperHz = 1e13;

    private sealed record Stored(string Format, JsonTensor FrequenciesHz, JsonTensor States, string Origin = "");

    public static bool IsBuiltIn(string name) => name is "opensourceris" or "ideal" || IdealBits(name) is not null;

    /// <summary>A built-in profile (opensourceris, ideal, ideal-2bit to ideal-8bit) or a file.</summary>
    public static ElementProfile Load(string nameOrPath)
    {
        if (IdealBits(nameOrPath) is { } bits)
        {
            return new ElementProfile(
                "Evenly spaced phases without loss.",
                [
                    .. Enumerable
                        .Range(0, 1 << bits)
                        .Select(state => Units.Phasor(Math.Tau * state / (1 << bits)))
                        .Select(reflection => new Trace(nameOrPath, [0, IdealUpperHz], [reflection, reflection])),
                ]
            );
        }

        var stored = IsBuiltIn(nameOrPath)
            ? JsonFile.Parse<Stored>(EmbeddedFiles.Read($"profiles/{nameOrPath}.json"), nameOrPath, Format)
            : JsonFile.Read<Stored>(nameOrPath, Format, limitMebibytes: 256);
        var frequenciesHz = stored.FrequenciesHz.AsReal($"{nameOrPath}: frequenciesHz", "a list", -1);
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
        return new ElementProfile(
            stored.Origin,
            [
                .. values
                    .Chunk(frequenciesHz.Length)
                    .Select(state => new Trace($"The element profile {nameOrPath}", frequenciesHz, state)),
            ]
        );
    }

    /// <summary>Puts measured states on the frequencies that they all cover, each divided by the reference if there is one.</summary>
    public static ElementProfile FromTraces(IReadOnlyList<Trace> states, Trace? reference, string origin)
    {
        CheckStateCount(states.Count, "The import");
        Trace[] all = reference is null ? [.. states] : [.. states, reference];
        var (latest, earliest) = (all.MaxBy(trace => trace.FrequenciesHz[0])!, all.MinBy(trace => trace.FrequenciesHz[^1])!);
        double[] frequenciesHz =
        [
            .. all.SelectMany(trace => trace.FrequenciesHz)
                .Where(hertz => hertz >= latest.FrequenciesHz[0] && hertz <= earliest.FrequenciesHz[^1])
                .DistinctBy(hertz => Math.Round(hertz, 2))
                .Order(),
        ];
        if (frequenciesHz is [])
        {
            throw new InvalidInputException(
                $"{earliest.Source} ends below the frequency at which {latest.Source} starts: they have no band in common."
            );
        }

        Complex Normalised(Trace state, double hertz) =>
            state.At(hertz) / (reference?.At(hertz) ?? 1) is var value && Complex.IsFinite(value)
                ? value
                : throw new InvalidInputException(
                    Invariant($"{state.Source}: the reflection at {hertz} Hz is not finite; is the reference 0 there?")
                );
        return new ElementProfile(
            origin,
            [
                .. states.Select(state => new Trace(
                    state.Source,
                    frequenciesHz,
                    [.. frequenciesHz.Select(hertz => Normalised(state, hertz))]
                )),
            ]
        );
    }

    public void Save(string path)
    {
        var frequenciesHz = States[0].FrequenciesHz;
        var states = JsonTensor.Of([.. States.SelectMany(state => state.Values)], States.Count, frequenciesHz.Length);
        JsonFile.Write(path, new Stored(Format, new JsonTensor([frequenciesHz.Length], frequenciesHz), states, Origin));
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
