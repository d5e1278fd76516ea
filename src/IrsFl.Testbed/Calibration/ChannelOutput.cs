using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration;

/// <summary>Saves channels so that room.json, room.npz and room.mat never hold different ones.</summary>
internal static class ChannelOutput
{
    private static readonly string[] Extensions = [".json", ".npz", ".mat"];

    /// <param name="file">The channels.</param>
    /// <param name="paths">Where they go.</param>
    /// <param name="report">Their report.</param>
    /// <param name="inputs">The command's inputs, which stay whatever they hold.</param>
    /// <returns>The earlier files' new names.</returns>
    public static string[] Save(ChannelFile file, string[] paths, OutputFile report, IEnumerable<string?> inputs)
    {
        var spared = paths
            .Concat(inputs)
            .Where(path => !string.IsNullOrEmpty(path))
            .Select(path => Path.GetFullPath(path!))
            .ToHashSet();
        var stem = Stem(paths[0]);
        var outdated = Extensions
            .Select(extension => stem + extension)
            .Where(path => File.Exists(path) && !spared.Contains(Path.GetFullPath(path)) && HoldsOtherChannels(path, file))
            .Where(path => !paths.Contains(path, StringComparer.OrdinalIgnoreCase));
        return OutputFiles.Write([.. paths.Select(path => new OutputFile(path, file.Save)), report], [.. outdated]);
    }

    /// <summary>The path without the extension of a channel file or a report.</summary>
    public static string Stem(string path) =>
        Extensions.Append(".html").Contains(Path.GetExtension(path).ToLowerInvariant()) ? Path.ChangeExtension(path, null) : path;

    private static bool HoldsOtherChannels(string path, ChannelFile file)
    {
        try
        {
            var other = ChannelFile.Load(path).Channels;
            return !other.Direct.SequenceEqual(file.Channels.Direct) || !other.Cascade.SequenceEqual(file.Channels.Cascade);
        }
        catch (InvalidInputException)
        {
            // A log, a plan or the user's own data may share the name.
            return false;
        }
    }
}
