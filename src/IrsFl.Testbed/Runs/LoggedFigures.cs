using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Runs;

/// <summary>The figures that a caller adds to a round. Two have columns already, and any other gets one of its own.</summary>
internal static partial class LoggedFigures
{
    public const string Accuracy = "accuracy";
    public const string NmseDb = "nmse_db";

    /// <summary>Keeps a caller's names apart from those of any version's own columns.</summary>
    public const string ColumnPrefix = "log_";

    private const int MostNames = 64;

    /// <summary>The known names are those that the run has logged so far.</summary>
    public static void Check(IReadOnlyDictionary<string, double> figures, IEnumerable<string> known)
    {
        if (figures.Keys.FirstOrDefault(name => !Name().IsMatch(name)) is { } wrong)
        {
            throw new InvalidInputException($"'{wrong}' cannot name a figure: use up to 64 letters, digits and the signs _ . / -");
        }

        if (figures.TryGetValue(Accuracy, out var accuracy) && accuracy is < 0 or > 1)
        {
            throw new InvalidInputException(Invariant($"accuracy is a share from 0 to 1, not {accuracy}."));
        }

        if (known.Union(figures.Keys).Except([Accuracy, NmseDb]).Count() > MostNames)
        {
            throw new InvalidInputException(Invariant($"A run logs at most {MostNames} figures of its own."));
        }
    }

    public static RoundRecord With(this RoundRecord record, IReadOnlyDictionary<string, double> figures)
    {
        var logged = record.Logged.ToDictionary();
        foreach (var (name, value) in figures.Where(figure => figure.Key is not (Accuracy or NmseDb)))
        {
            logged[name] = value;
        }

        return record with
        {
            Accuracy = figures.GetValueOrDefault(Accuracy, record.Accuracy),
            NmseDb = figures.GetValueOrDefault(NmseDb, record.NmseDb),
            Logged = logged,
        };
    }

    [GeneratedRegex(@"^[\w./-]{1,64}\z")]
    private static partial Regex Name();
}
