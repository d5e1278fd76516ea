using System.IO.Compression;
using System.Numerics;
using System.Text.Json;
using System.Text.Json.Serialization;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration;

/// <summary>A channel file: channels from anywhere, or a calibration with its board's states.</summary>
public sealed record ChannelFile
{
    private const string Format = "irsfl-channels/1";
    private const int LimitMebibytes = 1536;

    internal ChannelFile(ChannelSet channels, Surface surface) => (Channels, Surface) = (channels, surface);

    /// <summary>The channels.</summary>
    public ChannelSet Channels { get; }

    /// <summary>The states, groups and dead elements that the file names; an ideal surface if it names none.</summary>
    public Surface Surface { get; }

    /// <summary>The file's beta, K x N row by row, or null.</summary>
    public IReadOnlyList<double>? Beta { get; private init; }

    /// <summary>How the channels were measured; null for a file that is not a calibration.</summary>
    internal Measurement? Measurement { get; init; }

    /// <summary>Reads a JSON file of the format <c>irsfl-channels/1</c>.</summary>
    /// <exception cref="InvalidInputException">The file is missing or malformed.</exception>
    public static ChannelFile Load(string path)
    {
        if (IsNpz(path))
        {
            throw new InvalidInputException($"{path}: the .npz form is for NumPy; irsfl reads the .json beside it.");
        }

        var stored = JsonFile.Read<Stored>(path, Format, LimitMebibytes);
        return InvalidInputException.At(path, () => FromStored(stored));
    }

    internal static bool IsNpz(string path) => path.EndsWith(".npz", StringComparison.OrdinalIgnoreCase);

    internal void Save(string path) =>
        JsonFile.Write(
            path,
            new Stored(
                Format,
                JsonTensor.Of(Channels.Direct, Channels.NodeCount, Channels.SubcarrierCount),
                JsonTensor.Of(Channels.Cascade, Channels.NodeCount, Channels.SubcarrierCount, Channels.ElementCount)
            )
            {
                Measurement = Measurement,
                States = Surface.States is { } states
                    ? JsonTensor.Of(Flatten(states), states.Count, Channels.SubcarrierCount)
                    : null,
                Groups = Surface.Groups,
                DeadElements = Surface.DeadElements,
            }
        );

    internal void SaveNpz(string path) => AtomicFile.Write(path, stream =>
        {
            using var archive = new ZipArchive(stream, ZipArchiveMode.Create, leaveOpen: true);
            void Add(string name, Action<Stream> write)
            {
                using var entry = archive.CreateEntry(name + ".npy", CompressionLevel.NoCompression).Open();
                write(entry);
            }

            var (nodeCount, subcarrierCount) = (Channels.NodeCount, Channels.SubcarrierCount);
            Add("format", entry => NpyWriter.Write(entry, Format));
            Add("direct", entry => NpyWriter.Write(entry, Channels.Direct, nodeCount, subcarrierCount));
            Add("cascade", entry => NpyWriter.Write(entry, Channels.Cascade, nodeCount, subcarrierCount, Channels.ElementCount));
            Add("groups", entry => NpyWriter.Write(entry, [.. Surface.Groups ?? Enumerable.Range(0, Channels.ElementCount)]));
            Add("deadElements", entry => NpyWriter.Write(entry, [.. Surface.DeadElements]));
            if (Surface.States is { } states)
            {
                Add("states", entry => NpyWriter.Write(entry, Flatten(states), states.Count, subcarrierCount));
            }

            if (Measurement is { } measurement)
            {
                Add("frequenciesHz", entry => NpyWriter.Write(entry, measurement.FrequenciesHz.Values, subcarrierCount));
                Add("noisePower", entry => NpyWriter.Write(entry, [measurement.NoisePower]));
                Add("measurement", entry => NpyWriter.Write(entry, JsonSerializer.Serialize(measurement, JsonFile.Compact)));
            }
        });

    private static ChannelFile FromStored(Stored stored)
    {
        var direct = stored.Direct.AsComplex("direct", "K x N", -1, -1);
        if (direct is [])
        {
            throw new InvalidInputException("direct is empty; it needs at least one node and one subcarrier.");
        }

        var (nodeCount, subcarrierCount) = (stored.Direct.Shape[0], stored.Direct.Shape[1]);
        var links = Invariant($"{nodeCount} x {subcarrierCount}");
        var cascade = stored.Cascade.AsComplex("cascade", $"{links} x P", nodeCount, subcarrierCount, -1);
        var reflections = stored.States?.AsComplex("states", Invariant($"states x {subcarrierCount}"), -1, subcarrierCount);
        var surface = new Surface
        {
            States = reflections is null
                ? null
                : ElementStates.Tabulate(stored.States!.Shape[0], subcarrierCount, (state, subcarrier) =>
                    reflections[(state * subcarrierCount) + subcarrier]
                ),
            Groups = stored.Groups,
            DeadElements = stored.DeadElements ?? [],
        };
        var channels = new ChannelSet(nodeCount, subcarrierCount, direct, cascade);
        stored.Measurement?.Check(channels, surface);
        return new ChannelFile(channels, surface)
        {
            Beta = stored.Beta?.AsReal("beta", links, nodeCount, subcarrierCount),
            Measurement = stored.Measurement,
        };
    }

    private Complex[] Flatten(ElementStates states) =>
        [
            .. Enumerable
                .Range(0, states.Count * Channels.SubcarrierCount)
                .Select(i => states[i / Channels.SubcarrierCount, i % Channels.SubcarrierCount]),
        ];

    private sealed record Stored(
        string Format,
        [property: JsonPropertyOrder(1)] JsonTensor Direct,
        [property: JsonPropertyOrder(2)] JsonTensor Cascade
    )
    {
        public Measurement? Measurement { get; init; }

        [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
        public JsonTensor? Beta { get; init; }

        [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
        public JsonTensor? States { get; init; }

        [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
        public IReadOnlyList<int>? Groups { get; init; }

        public IReadOnlyList<int>? DeadElements { get; init; }
    }
}
