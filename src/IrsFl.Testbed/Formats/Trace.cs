using System.Numerics;
using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>Picks one of the traces that a file names; null is S11, or a table's only trace.</summary>
internal delegate string? TraceChoice(IReadOnlyList<string> names);

/// <summary>A complex response over rising frequencies. The source is how errors name it.</summary>
internal sealed partial record Trace(string Source, double[] FrequenciesHz, Complex[] Values)
{
    private const int LimitMebibytes = 64;

    // Covers the rounding of a frequency written in another unit.
    private const double RelativeTolerance = 1e-12;

    // Analysers fill the traces that they did not measure with 0 or with -200 dB.
    private const double Unmeasured = 1.001e-10;
    private const double HighestHz = 1e15;
    private const int MostNamesListed = 16;

    /// <summary>What the file calls it, such as S21; empty if it has no name.</summary>
    public string Name { get; init; } = "";

    /// <summary>Each point's line in its file; empty if it is not from a text.</summary>
    public int[] Lines { get; init; } = [];

    /// <summary>Reads one parameter from an analyser's file. Without a name it is S11, or a table's only trace.</summary>
    public static Trace Read(string path, string? parameter) => ReadChosen(path, _ => parameter);

    /// <summary>Leaves out the points that are marked invalid. It warns of those, and of spikes.</summary>
    public static Trace ReadChosen(string path, TraceChoice choose)
    {
        var all = ReadWithGaps(path, choose);
        var isValid = Enumerable.Range(0, all.Values.Length).ToLookup(point => !Complex.IsNaN(all.Values[point]));
        var trace = all with
        {
            FrequenciesHz = [.. isValid[true].Select(point => all.FrequenciesHz[point])],
            Values = [.. isValid[true].Select(point => all.Values[point])],
            Lines = [.. isValid[true].Select(point => all.Lines[point])],
        };
        all.Warn(isValid[false], $"left out as {InvalidMarks.Name}");
        trace.Warn(TraceSpikes.Find(trace), "far from both neighbours, and kept; remove the line if it is a glitch");
        return trace;
    }

    /// <summary>The points that are marked invalid are NaN.</summary>
    public static Trace ReadWithGaps(string path, TraceChoice choose)
    {
        var text = InputFile.ReadText(path, LimitMebibytes);
        var trace = TouchstoneExtension().IsMatch(path) || TouchstoneOptionLine().IsMatch(text)
            ? TouchstoneReader.Read(path, text, choose)
            : TraceTableReader.Read(path, text, choose);
        var name = List([trace.Name]);
        var flaw = trace switch
        {
            _ when trace.Values.All(value => Complex.IsNaN(value) || value.Magnitude < Unmeasured) =>
                $"{name} is 0 or invalid at every frequency: it was not measured",
            _ when trace.Values.Any(Complex.IsInfinity) => $"{name} is too large to be a magnitude in dB",
            { FrequenciesHz: [.., > HighestHz and var hertz] } =>
                Invariant($"the frequencies reach {hertz:G3} Hz, so their unit is wrong"),
            _ => null,
        };
        if (flaw is not null)
        {
            throw new InvalidInputException($"{path}: {flaw}.");
        }

        TextEnd.WarnIfCutShort(path, text);
        return trace;
    }

    public static bool IsSParameter(string name) =>
        name is ['S', _, _, ..] && char.IsAsciiDigit(name[1]) && char.IsAsciiDigit(name[^1]);

    /// <summary>Names as an error shows them.</summary>
    public static string List(IReadOnlyList<string> names) =>
        string.Join(", ", names.Take(MostNamesListed).Select(name => name == "" ? "the unnamed trace" : name))
        + (names.Count > MostNamesListed ? ", ..." : "");

    public static double? HertzPer(string unit) =>
        unit.ToUpperInvariant() switch
        {
            "HZ" => 1,
            "KHZ" => 1e3,
            "MHZ" => 1e6,
            "GHZ" => 1e9,
            _ => null,
        };

    /// <summary>Interpolates magnitude and phase, the phase the short way round. Never extrapolates.</summary>
    public Complex At(double frequencyHz)
    {
        var (lowHz, highHz) = (FrequenciesHz[0], FrequenciesHz[^1]);
        if (!(frequencyHz >= lowHz * (1 - RelativeTolerance) && frequencyHz <= highHz * (1 + RelativeTolerance)))
        {
            throw new InvalidInputException(
                Invariant($"{Source} covers {lowHz / 1e9:G9} to {highHz / 1e9:G9} GHz; ")
                    + Invariant($"{frequencyHz / 1e9:G9} GHz is outside it, and irsfl does not extrapolate.")
            );
        }

        var index = Array.BinarySearch(FrequenciesHz, Math.Clamp(frequencyHz, lowHz, highHz));
        if (index >= 0)
        {
            return Values[index];
        }

        var upper = ~index;
        var below = Values[upper - 1];
        var above = Values[upper];
        var share = (frequencyHz - FrequenciesHz[upper - 1]) / (FrequenciesHz[upper] - FrequenciesHz[upper - 1]);
        return below == 0 || above == 0
            ? below + (share * (above - below))
            : Complex.FromPolarCoordinates(
                double.Lerp(below.Magnitude, above.Magnitude, share),
                below.Phase + (share * (above / below).Phase)
            );
    }

    private void Warn(IEnumerable<int> points, string finding)
    {
        if (points.Select(point => Invariant($"line {Lines[point]}")).ToArray() is [_, ..] places)
        {
            InputWarnings.Raise($"{Source}, {List(places)}: {finding}.");
        }
    }

    [GeneratedRegex(@"\.([syzgh][0-9]+p|ts)$", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex TouchstoneExtension();

    [GeneratedRegex(
        @"^[ \t]*(\[Version\]|#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t])",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant | RegexOptions.Multiline
    )]
    private static partial Regex TouchstoneOptionLine();
}
