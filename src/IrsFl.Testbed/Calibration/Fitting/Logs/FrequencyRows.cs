using System.Numerics;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

/// <summary>Turns a log with a row for each pattern and frequency into sweeps. Errors do not name the file.</summary>
internal static class FrequencyRows
{
    // Fewer rows than this could not be fitted at a frequency of their own.
    private const int FewestRows = 10;

    public static PatternLog Gather(PatternLog rows, double[] rowHz)
    {
        // A marker that finds no peak has no frequency either.
        var gaps = Enumerable
            .Range(0, rowHz.Length)
            .Where(row => InvalidMarks.IsScpi(rowHz[row]))
            .ToDictionary(row => row, row => new Omission(rows.PlaceOf(row, 0), OmissionReason.Invalid));
        if (gaps.Count > 0 && gaps.Count < rowHz.Length)
        {
            return Gather(rows.Without(gaps), [.. rowHz.Where((_, row) => !gaps.ContainsKey(row))]);
        }

        if (!AreMostlyWholeSweeps(rows.Patterns, rowHz) && Tones(rowHz) is { } tones)
        {
            var scatterHz = rowHz.Max(hertz => Math.Abs(hertz - tones[hertz]));
            rows = rows with
            {
                ReadAs = Invariant($"{rows.ReadAs}, and frequencies within {scatterHz:0.###} Hz of their median as one"),
            };
            rowHz = Array.ConvertAll(rowHz, hertz => tones[hertz]);
        }

        if (Strays(rows, rowHz) is { Count: > 0 } strays)
        {
            rows = rows.Without(strays);
            rowHz = [.. rowHz.Where((_, row) => !strays.ContainsKey(row))];
        }

        double[] frequenciesHz = [.. rowHz.Distinct().Order()];
        var sweeps = Sweeps(
            rows.Patterns,
            [.. rowHz.Select(hertz => Array.BinarySearch(frequenciesHz, hertz))],
            frequenciesHz.Length
        );
        var firstRows = sweeps.ConvertAll(sweep => sweep.Where(row => row >= 0).Min());
        return rows with
        {
            Patterns = [.. firstRows.Select(row => rows.Patterns[row])],
            FrequenciesHz = frequenciesHz,
            Readings =
            [
                .. sweeps.Select(sweep => Array.ConvertAll(sweep, row => row < 0 ? (Complex)double.NaN : rows.Readings[row][0])),
            ],
            PlaceOf = (sweep, frequency) =>
                rows.PlaceOf(sweeps[sweep][frequency] is >= 0 and var row ? row : firstRows[sweep], 0),
        };
    }

    /// <summary>The rows at a frequency that hardly any other has, as when a marker locks on a spur.</summary>
    private static Dictionary<int, Omission> Strays(PatternLog rows, double[] rowHz)
    {
        var counts = rowHz.CountBy(hertz => hertz).ToDictionary();
        var usual = counts.Values.Max();
        return rowHz
            .Index()
            .Where(row => counts[row.Item] < FewestRows && 10 * counts[row.Item] <= usual)
            .ToDictionary(
                row => row.Index,
                row => new Omission(rows.PlaceOf(row.Index, 0), OmissionReason.Stray, Invariant($" ({row.Item:G10} Hz)"))
            );
    }

    // Subcarriers may lie as close as a marker scatters, but then nearly every pattern has them all.
    private static bool AreMostlyWholeSweeps(byte[][] patterns, double[] rowHz)
    {
        var frequencyCount = rowHz.Distinct().Count();
        var ofPatterns = rowHz.Index().ToLookup(row => patterns[row.Index], row => row.Item, PatternComparer.Instance);
        return 2 * ofPatterns.Count(hertz => hertz.Distinct().Count() == frequencyCount) >= ofPatterns.Count;
    }

    /// <summary>For each frequency, the median of its cluster; null if a cluster is wide, or none scatters.</summary>
    private static Dictionary<double, double>? Tones(double[] rowHz)
    {
        static bool AreClose(double lowHz, double highHz) => highHz - lowHz <= PatternLog.SameFrequency * lowHz;
        var clusters = new List<List<double>>();
        foreach (var hertz in rowHz.Order())
        {
            if (clusters is not [.., var last] || !AreClose(last[^1], hertz))
            {
                clusters.Add([]);
            }

            clusters[^1].Add(hertz);
        }

        return
            clusters.TrueForAll(cluster => AreClose(cluster[0], cluster[^1]))
            && clusters.Exists(cluster => cluster[0] != cluster[^1])
            ? clusters
                .SelectMany(cluster => cluster.Distinct().Select(hertz => (hertz, cluster[cluster.Count / 2])))
                .ToDictionary()
            : null;
    }

    /// <summary>Each sweep's row at each frequency, or -1. A pattern's second reading there is of its second sweep.</summary>
    private static List<int[]> Sweeps(byte[][] patterns, int[] frequencyOfRow, int frequencyCount)
    {
        var sweepsOf = new Dictionary<byte[], List<int[]>>(PatternComparer.Instance);
        var seen = new Dictionary<(List<int[]> Sweeps, int Frequency), int>();
        var all = new List<int[]>();
        foreach (var (row, frequency) in frequencyOfRow.Index())
        {
            sweepsOf.TryAdd(patterns[row], []);
            var sweeps = sweepsOf[patterns[row]];
            var repeat = seen.GetValueOrDefault((sweeps, frequency));
            seen[(sweeps, frequency)] = repeat + 1;
            if (repeat == sweeps.Count)
            {
                PatternLog.CheckSize(all.Count + 1, frequencyCount);
                sweeps.Add([.. Enumerable.Repeat(-1, frequencyCount)]);
                all.Add(sweeps[^1]);
            }

            sweeps[repeat][frequency] = row;
        }

        return all;
    }
}
