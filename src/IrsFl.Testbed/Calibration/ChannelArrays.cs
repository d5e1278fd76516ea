using System.Text;
using System.Text.Json;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration;

/// <summary>A channel file as .npz or .mat: the JSON's fields as variables, and the measurement as JSON text.</summary>
internal sealed class ChannelArrays(Dictionary<string, NamedArray> variables)
{
    public static readonly string[] Keys =
    [
        "format",
        "direct",
        "cascade",
        "beta",
        "states",
        "groups",
        "deadElements",
        "frequenciesHz",
        "noisePower",
        "irsRows",
        "irsColumns",
        "origin",
        "measurement",
    ];

    public static ChannelFile Read(string path)
    {
        var arrays = ArrayFile.Read(path);
        var variables = new Dictionary<string, NamedArray>(StringComparer.OrdinalIgnoreCase);
        foreach (var array in arrays)
        {
            if (!variables.TryAdd(array.Name, array) && Keys.Contains(array.Name, variables.Comparer))
            {
                throw new InvalidInputException($"{path}: {variables[array.Name].Name} and {array.Name} are one key; keep one.");
            }
        }

        if (!variables.TryGetValue("direct", out var direct) || !variables.TryGetValue("cascade", out var cascade))
        {
            var held = arrays is [] ? "nothing" : string.Join(", ", arrays.Take(20).Select(array => array.Name));
            throw new InvalidInputException(
                $"{path}: a channel file needs the variables direct (K x N) and cascade (K x N x P), and this one holds {held}. "
                    + "'irsfl fit' makes one from a log of patterns and readings."
            );
        }

        var format = InvalidInputException.At(path, () => variables.GetValueOrDefault("format")?.AsText());
        if (format is not null && !ChannelFile.Formats.Contains(format))
        {
            throw JsonFile.WrongFormat(path, format, ChannelFile.Formats);
        }

        if (format == ChannelFile.OneAntennaFormat && HaveAntennas(direct, cascade))
        {
            throw new InvalidInputException(
                $"{path}: direct must be K x N, but it is {direct.ShapeText}. "
                    + $"For K x N x M antennas, the format is \"{ChannelFile.AntennasFormat}\"."
            );
        }

        if (format == ChannelFile.AntennasFormat && direct.Shape.Length < 3 && cascade.Shape is not [_, _, 1, _])
        {
            throw new InvalidInputException($"{path}: {LacksAxis(direct, format)}");
        }

        UnknownKeys.Check(path, variables.Keys, Keys);
        return InvalidInputException.At(path, new ChannelArrays(variables).ToFile);
    }

    /// <summary>The file that these variables make up, checked. Others among them are ignored.</summary>
    public static ChannelFile From(IEnumerable<NamedArray> arrays)
    {
        var variables = arrays.ToDictionary(array => array.Name);
        var file = variables.ContainsKey("direct") && variables.ContainsKey("cascade")
            ? new ChannelArrays(variables).ToFile()
            : throw new InvalidInputException("Channels need direct (K x N) and cascade (K x N x P).");
        file.Check();
        return file;
    }

    public static void Write(string path, ChannelFile file) => ArrayFile.Write(path, Of(file));

    public static NamedArray[] Of(ChannelFile file)
    {
        var channels = file.Channels;
        int[] links = [channels.NodeCount, channels.SubcarrierCount];
        NamedArray?[] arrays =
        [
            NamedArray.Of("format", file.Format),
            NamedArray.Of("direct", channels.Direct, channels.DirectShape),
            NamedArray.Of("cascade", channels.Cascade, [.. channels.DirectShape, channels.ElementCount]),
            NamedArray.Of("groups", (file.Surface.Groups ?? Enumerable.Range(0, channels.ElementCount)).ToArray()),
            NamedArray.Of("deadElements", file.Surface.DeadElements.ToArray()),
            file.FlatStates() is { } states ? NamedArray.Of("states", states, file.Surface.States!.Count, links[1]) : null,
            file.Beta is { } beta ? NamedArray.Of("beta", beta.ToArray(), links) : null,
            file.FrequenciesHz is { } hertz ? NamedArray.Of("frequenciesHz", hertz.ToArray()) : null,
            file.NoisePower is { } noisePower ? NamedArray.Of("noisePower", noisePower) : null,
            file.IrsRows is { } rows ? NamedArray.Of("irsRows", rows) with { Kind = ArrayKind.Integer } : null,
            file.IrsColumns is { } columns ? NamedArray.Of("irsColumns", columns) with { Kind = ArrayKind.Integer } : null,
            file.Origin is { } origin ? NamedArray.Of("origin", origin) : null,
            file.Measurement is { } measured
                ? NamedArray.Of("measurement", JsonSerializer.Serialize(measured, JsonFile.Compact))
                : null,
        ];
        return [.. arrays.OfType<NamedArray>()];
    }

    // A list of nodes or subcarriers may lie along the third axis too; its cascade then has other lengths.
    private static bool HaveAntennas(NamedArray direct, NamedArray cascade) =>
        direct.Shape is [_, _, > 1]
        && !(direct.IsVector && cascade.Shape.Length == 3 && !cascade.Shape.SequenceEqual(direct.Shape));

    // Antennas would pass for subcarriers.
    private static string LacksAxis(NamedArray direct, string reason) =>
        $"with {reason}, direct must be K x N x M, but it is {direct.ShapeText}. Keep the axis N even if its length is 1.";

    private ChannelFile ToFile()
    {
        var channels = ReadChannels();
        var links = Invariant($"{channels.NodeCount} x {channels.SubcarrierCount}");
        var groups = Optional("groups")?.AsIntegers("a list", -1);
        var surface = new Surface
        {
            States = ReadStates(channels.SubcarrierCount),
            // The writer spells out "each on its own", so that a script can always index by groups.
            Groups = groups?.SequenceEqual(Enumerable.Range(0, channels.ElementCount)) == true ? null : groups,
            DeadElements = Optional("deadElements")?.AsIntegers("a list", -1) ?? [],
        };
        return new ChannelFile(channels, surface)
        {
            Beta = Optional("beta")?.AsReal(links, channels.NodeCount, channels.SubcarrierCount),
            FrequenciesHz = Optional("frequenciesHz")?.AsReal("one for each subcarrier", channels.SubcarrierCount),
            NoisePower = Optional("noisePower")?.AsNumber(),
            IrsRows = Optional("irsRows")?.AsIntegers("one number", 1)[0],
            IrsColumns = Optional("irsColumns")?.AsIntegers("one number", 1)[0],
            Origin = Optional("origin")?.AsText(),
            Measurement = Optional("measurement")?.AsText() is { Length: > 0 } json
                ? JsonFile.Parse<Measurement>(Encoding.UTF8.GetBytes(json), "measurement", null)
                : null,
        };
    }

    /// <summary>An empty array is how MATLAB says "none".</summary>
    private NamedArray? Optional(string key) =>
        variables.GetValueOrDefault(key) is { } array and ({ Count: > 0 } or { Kind: ArrayKind.Unreadable }) ? array : null;

    private ChannelSet ReadChannels()
    {
        var direct = variables["direct"];
        var cascade = variables["cascade"];
        var isOneAntenna = Optional("format")?.AsText() == ChannelFile.OneAntennaFormat;
        if (direct.Shape.Length < 3 && cascade.Shape is [_, _, > 1, > 1] && !isOneAntenna)
        {
            throw new InvalidInputException(LacksAxis(direct, $"a cascade of {cascade.ShapeText}"));
        }

        // A list may be K nodes or N subcarriers; only a cascade of three dimensions can tell.
        var links =
            HaveAntennas(direct, cascade) ? direct.ShapeAs("K x N x M", -1, -1, -1)
            : direct is { IsVector: true, Count: > 0 } && cascade.Shape is [var k, var n, _]
                ? direct.ShapeAs(Invariant($"{k} x {n}, like the cascade"), k, n)
            : direct.ShapeAs("K x N", -1, -1);
        if (direct.Count == 0)
        {
            throw new InvalidInputException("direct is empty; it needs at least one node and one subcarrier.");
        }

        cascade.ShapeAs($"{string.Join(" x ", links)} x P", [.. links, -1]);
        if (direct.Shape is [> 1] && cascade.Shape.Length < 3)
        {
            throw new InvalidInputException("direct is a list, which may be of nodes or of subcarriers; reshape it to K x N.");
        }

        return cascade.Count <= ChannelSet.MaxCascadeEntries
            ? new ChannelSet(links[0], links[1], direct.AsComplex(), cascade.AsComplex())
            : throw new InvalidInputException(Invariant($"cascade is past the limit of {ChannelSet.MaxCascadeEntries} entries."));
    }

    // An element has at least two states, so a vector can only be one reflection for each, the same across the band.
    private ElementStates? ReadStates(int subcarrierCount)
    {
        if (Optional("states") is not { } states)
        {
            return null;
        }

        var columns = states.IsVector ? 1 : subcarrierCount;
        states.ShapeAs(Invariant($"states x {subcarrierCount}"), -1, columns);
        return ChannelFile.StatesOf(states.AsComplex(), columns);
    }
}
