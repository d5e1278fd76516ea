using System.Numerics;

namespace IrsFl.Testbed.Formats;

/// <summary>A Touchstone option line, such as "# GHz S MA R 50". Its parts come in any order, and each has a default.</summary>
internal sealed record TouchstoneOptions(double HertzPerUnit, string NumberFormat)
{
    /// <summary>The options of a line that starts with '#'; or null, and what is wrong with it.</summary>
    public static TouchstoneOptions? Parse(string line, out string flaw)
    {
        var words = line[1..].ToUpperInvariant().Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries);
        double[] units = [.. words.Select(Trace.HertzPer).OfType<double>()];
        var formats = Array.FindAll(words, word => word is "DB" or "MA" or "RI");
        var other = Array.Find(words, word => word is "Y" or "Z" or "H" or "G");
        var stray = words.Where((word, index) => !IsOption(word) && !(words.Take(index).Contains("R") && IsResistance(word)));
        flaw = (other, stray.FirstOrDefault()) switch
        {
            ({ } kind, _) => $"the file holds {kind}-parameters and no S-parameters; export S-parameters",
            (_, { } word) => $"'{word}' is not part of an option line such as '# GHz S MA R 50'",
            _ when words.Count(word => word == "S") > 1 => "the sweep is over seconds, not frequency; export a frequency sweep",
            _ when units.Length > 1 || formats.Length > 1 => "the option line names two units or two number formats",
            _ => "",
        };
        return flaw == "" ? new TouchstoneOptions(units.FirstOrDefault(1e9), formats.FirstOrDefault("MA")) : null;
    }

    public Complex ToComplex(double first, double second) =>
        NumberFormat switch
        {
            "RI" => new Complex(first, second),
            "DB" => Units.AmplitudeFromDb(first) * Units.Phasor(double.DegreesToRadians(second)),
            _ => first * Units.Phasor(double.DegreesToRadians(second)),
        };

    public bool IsInvalidMark(double first, double second) =>
        InvalidMarks.IsScpi(second)
        || NumberFormat switch
        {
            "RI" => InvalidMarks.IsScpi(first),
            "DB" => InvalidMarks.IsDb(first),
            _ => InvalidMarks.IsLevel(first),
        };

    private static bool IsOption(string word) => word is "S" or "R" or "DB" or "MA" or "RI" || Trace.HertzPer(word) is not null;

    // scikit-rf may write a complex one, as (50+50j).
    private static bool IsResistance(string word) => char.IsAsciiDigit(word.TrimStart('(', '+', '.').FirstOrDefault());
}
