using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Formats;

public sealed class OutputFilesTests : IDisposable
{
    private readonly TempFolder _folder = new();

    private IEnumerable<string> Names =>
        Directory.GetFileSystemEntries(_folder.Root).Select(path => Path.GetFileName(path)).Order(StringComparer.Ordinal);

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void Earlier_channels_open_under_one_new_name_with_their_companions()
    {
        Assert.Empty(Save(1, "room.json", "room.npz"));
        Assert.Equal(3, Save(2, "room.json").Length);
        Save(3, "room.mat");
        Assert.Equal(
            ["room.html", "room.mat", "room.old1.html", "room.old1.json", "room.old1.npz", "room.old2.html", "room.old2.json"],
            Names
        );
        string[] files = ["room.old1.json", "room.old1.npz", "room.old2.json", "room.mat"];
        Assert.Equal([1, 1, 2, 3], files.Select(name => ChannelFile.Load(_folder[name]).Channels.Direct[0].Real));
        Assert.Equal("report 1", File.ReadAllText(_folder["room.old1.html"]));
    }

    [Fact]
    public void The_same_channels_and_other_data_stay_where_they_are()
    {
        ArrayFile.Write(_folder["room.npz"], [NamedArray.Of("power", -3)]);
        Save(1, "room.json");
        Assert.Empty(Save(1, "room.mat"));
        Assert.Empty(Save(1, "room.json"));
        Assert.Equal(["room.html", "room.json", "room.mat", "room.npz"], Names);
    }

    [Fact]
    public void A_write_that_fails_changes_nothing()
    {
        var path = _folder.Write("room.json", "earlier");
        OutputFile[] files =
        [
            new(path, draft => AtomicFile.WriteText(draft, "later")),
            new(_folder["room.html"], draft => AtomicFile.Write(draft, _ => throw new IOException("No space left"))),
        ];
        Refusal.Says(() => OutputFiles.Write(files), $"{_folder["room.html"]}: cannot be written: No space left");
        Assert.Equal(["room.json"], Names);
        Assert.Equal("earlier", File.ReadAllText(path));
    }

    private string[] Save(int direct, params string[] names) =>
        ChannelOutput.Save(
            new ChannelFile(new ChannelSet(1, 1, [direct], [1.0 / 3]), new Surface()),
            Array.ConvertAll(names, name => _folder[name]),
            new OutputFile(_folder["room.html"], path => File.WriteAllText(path, $"report {direct}")),
            inputs: []
        );
}
