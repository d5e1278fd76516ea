namespace IrsFl.EndToEnd.Tests;

public sealed class DataTests : ToolTest
{
    [Fact]
    public void A_data_set_is_fetched_verified_mended_and_then_known_by_name()
    {
        var images = TestData.FashionMnist;
        var requests = 0;
        using var server = new FileServer(name =>
        {
            requests++;
            return File.ReadAllBytes(Path.Combine(images, name));
        });
        var folder = InCache("data", "get", "fashion-mnist", "--from", server.Url).Succeeded().Output.Trim();
        Assert.Equal(Folder["cache/data/fashion-mnist"], folder);
        File.WriteAllBytes(Path.Combine(folder, "t10k-labels-idx1-ubyte.gz"), [1, 2, 3]);
        InCache("data", "get", "fashion-mnist", "--from", server.Url).Succeeded();
        Assert.Equal(5, requests);
        InCache("run", "paper", "--data", "fashion-mnist", "--rounds", "1", "--out", "a").Succeeded();
        Assert.Equal("fashion-mnist", (string)Json("a/summary.json")["data"]!);
    }

    [Theory]
    [InlineData(true, 0, "checksum is wrong")]
    [InlineData(true, 1000, "download failed")]
    [InlineData(false, 0, "404")]
    public void A_bad_download_leaves_nothing(bool exists, int missingBytes, string cause)
    {
        using var server = new FileServer(_ => exists ? "<html>Please log in</html>"u8.ToArray() : null, missingBytes);
        InCache("data", "get", "fashion-mnist", "--from", server.Url).Failed(2, "train-images-idx3-ubyte.gz", cause);
        Assert.Empty(Directory.GetFiles(Folder.Root, "*", SearchOption.AllDirectories));
    }

    private Outcome InCache(params string[] arguments)
    {
        var start = Describe(arguments);
        (start.Environment["IRSFL_CACHE"], start.Environment["no_proxy"]) = (Folder["cache"], "127.0.0.1");
        return Subprocess.Run(start);
    }
}
